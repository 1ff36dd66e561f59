"""A comparison's folder: what may be written there, and what `overwrite` removes."""

import re
from contextlib import suppress
from pathlib import Path

from tsforecast._base.errors import InputError
from tsforecast.forecast.model_files import is_updated
from tsforecast.results.folder import CHECKSUMS, STUDY, keeping_edits, locked, own_files
from tsforecast.results.folder import OUTPUTS as RUN_OUTPUTS
from tsforecast.results.record import COMPARISON_FILES, is_comparison

RUNS = "runs"
OUTPUTS = tuple(name for name in COMPARISON_FILES if name != "compare.json")
_RUN_NAME = re.compile(r".*-[0-9a-f]{10}")  # as `Cell.name` makes it


def check_folder(folder: Path) -> None:
    if is_comparison(folder):
        return
    for name in (*COMPARISON_FILES, "trials.db"):
        if (folder / name).exists():
            raise InputError(
                f"{folder} is not a comparison's folder, and already has a {name}. Choose another "
                "--out."
            )


def clear(folder: Path) -> None:
    """Remove the tables, the report and the runs' own files. The user's files stay."""
    with keeping_edits(folder, OUTPUTS):
        for name in COMPARISON_FILES:
            (folder / name).unlink(missing_ok=True)
    for run in (store.parent for store in folder.glob(f"{RUNS}/*/trials.db")):
        if not _RUN_NAME.fullmatch(run.name):
            continue
        with locked(run):
            # A model that `predict` updated holds data that no study can bring back.
            spared = own_files(run, "model/") if is_updated(run / "model") else []
            with keeping_edits(run, [STUDY, *RUN_OUTPUTS]):
                for path in own_files(run):
                    if path not in spared:
                        path.unlink()
            (run / CHECKSUMS).unlink()
        (run / ".lock").unlink(missing_ok=True)
        for emptied in (run / "model", run / "plots", run):
            with suppress(OSError):
                emptied.rmdir()
        if run.exists():  # An empty store marks what is left as a run's, so that one can start.
            (run / "trials.db").touch()
