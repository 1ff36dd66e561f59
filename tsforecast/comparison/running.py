"""Runs a comparison's studies side by side, and checks and clears the folders that they go in."""

import hashlib
import re
import shutil
import warnings
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from tsforecast._base import progress
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.files import unused_path
from tsforecast._base.notes import note
from tsforecast._base.plugin import Plugin
from tsforecast._base.trust import imports_in
from tsforecast.comparison.design import PlannedRun
from tsforecast.config.parser import Config
from tsforecast.discovery.registry import KINDS, Entry, default_registry
from tsforecast.discovery.third_party import describe_error, packages_of
from tsforecast.executors.base import Lost, map_until
from tsforecast.executors.local import InProcess, Processes
from tsforecast.executors.worker import pack
from tsforecast.forecast.model_files import is_updated
from tsforecast.results.folder import CHECKSUMS, RUN_FILES, STUDY, keeping_edits, locked, own_files
from tsforecast.results.folder import OUTPUTS as RUN_OUTPUTS
from tsforecast.results.record import COMPARISON_FILES, is_comparison
from tsforecast.search.resume.rescoring import ChangedScoresError
from tsforecast.search.store import Store, stored_manifest
from tsforecast.space.tree import unwritable_in
from tsforecast.study import Study

RUNS = "runs"
OUTPUTS = tuple(name for name in COMPARISON_FILES if name != "compare.json")
_RUN_NAME = re.compile(r".*-[0-9a-f]{10}")  # as `Cell.name` makes it


@dataclass
class _Runner:
    """What a process that runs studies holds.

    A run's trials go to yet another process, since only a process can be held to
    `search.trial_seconds`, or crash without losing the run.
    """

    plugins: list[Entry]
    """The plugins that a new process may not find by itself."""
    workers: int
    """For each run's trials: 1, or 0 to run them in this process."""

    def warm_up(self) -> None:
        registry = default_registry()
        for entry in self.plugins:
            if not registry.describes(entry.plugin):
                registry.add_all([entry.plugin], entry.origin)


@dataclass
class _Reply:
    failure: str | None = None
    has_changed_scores: bool = False
    """Whether it failed because the code no longer gives its stored scores."""
    started_afresh: bool = False
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _RunTask:
    config: Config
    folder: Path
    digest: str

    def __call__(self, runner: _Runner) -> _Reply:
        reply = _Reply()
        report = (self.folder / "report.html").exists()  # if the user added one
        run = partial(
            Study._of(self.config).run, self.folder, workers=runner.workers, report=report
        )
        with warnings.catch_warnings(record=True) as caught, progress.hidden():
            try:
                run()
                # Stored trials that the strategy no longer proposes would be a head start.
                manifest = stored_manifest(self.folder)
                if manifest and manifest.prior:
                    _copy_run(self.folder)
                    run(overwrite=True)
                    reply.started_afresh = True
                with closing(Store(self.folder / "trials.db")) as store:
                    stamp = _stamp(self.folder, self.digest)
                    store.write(replace(store.manifest(), comparison_stamp=stamp))
            except Exception as error:
                is_expected = isinstance(error, InputError | RunError)
                reply.failure = str(error) if is_expected else describe_error(error)
                reply.has_changed_scores = isinstance(error, ChangedScoresError)
        reply.warnings = [str(warning.message) for warning in caught]
        return reply


def unfinished(runs: Sequence[PlannedRun], folder: Path) -> list[PlannedRun]:
    return [run for run in runs if not _is_finished(run, folder / run.name)]


def run_all(runs: Sequence[PlannedRun], folder: Path, workers: int) -> dict[str, str]:
    """Do the runs, and return the cause of each failure by the run's name.

    Raises:
        RunError: If changed code has outdated a run's scores. As a failure, it would rank last.
    """
    if not runs:
        return {}
    failures = {}
    warned: set[str] = set()
    tasks = [_RunTask(run.config, (folder / run.name).absolute(), run.digest) for run in runs]
    runner = _Runner(_third_party_entries(runs), min(workers, 1))
    executor = (
        Processes(runner, min(workers, len(runs)), loads_plugins=True)
        if workers
        else InProcess(runner)
    )
    with closing(executor):
        for index, reply in map_until(executor, tasks):
            if isinstance(reply, Lost):
                reply = _Reply(reply.reason)
            if reply.has_changed_scores:
                raise RunError(f"{reply.failure} To repeat only that run, delete its folder.")
            if reply.failure:
                failures[runs[index].name] = reply.failure
            if reply.started_afresh:
                note(
                    "A strategy no longer proposes its stored trials, as after an edit or an "
                    "upgrade, so its runs were done again. Their folders keep the earlier ones.",
                    code="runs-repeated",
                )
            for text in sorted(set(reply.warnings) - warned):
                warnings.warn(text, stacklevel=4)
            warned.update(reply.warnings)
            progress.advance()
    return failures


def check_sendable(runs: Sequence[PlannedRun]) -> None:
    """Raise InputError if a study cannot be sent to another process."""
    pack([run.config for run in runs])


def _copy_run(folder: Path) -> None:
    """Copy a run's trials and files to a new subfolder."""
    copy = unused_path(folder, "earlier")
    try:
        copy.mkdir()
        for path in (folder / name for name in RUN_FILES):
            if path.is_dir():
                shutil.copytree(path, copy / path.name)
            elif path.exists():
                shutil.copy2(path, copy)
    except OSError as error:
        raise RunError(
            f"Cannot copy the earlier run to {copy}: {error}. Fix that and run the same command "
            "again; no trial is lost."
        ) from error
    with closing(Store(folder / "trials.db")) as store:
        store.copy_to(copy / "trials.db")


def _stamp(folder: Path, digest: str) -> str:
    return hashlib.sha256(digest.encode() + (folder / "result.json").read_bytes()).hexdigest()


def _is_finished(run: PlannedRun, folder: Path) -> bool:
    """A run of third-party code is always resumed, which checks that the code is unchanged."""
    written = run.config.written()
    metrics = {entry.plugin for entry in default_registry().entries("metric")}  # all are scored
    plugins = _plugins_of(run.config) | metrics
    has_third_party_code = packages_of(plugins) or unwritable_in(written) or imports_in(written)
    if has_third_party_code or not (folder / "result.json").is_file():
        return False
    manifest = stored_manifest(folder)
    return manifest is not None and manifest.comparison_stamp == _stamp(folder, run.digest)


def _plugins_of(config: Config) -> set[type[Plugin]]:
    trees = (config.model, *config.baselines.values(), *config.partners.values())
    constants = {type(part) for each in (*config.metrics, config.strategy) for part in each.walk()}
    return constants.union(*(tree.plugins() for tree in trees))


def _third_party_entries(runs: Sequence[PlannedRun]) -> list[Entry]:
    """The third-party plugins that the runs use, and all such metrics: each scores the holdout."""
    used = {plugin for run in runs for plugin in _plugins_of(run.config)}
    entries = (entry for kind in KINDS for entry in default_registry().entries(kind))
    wanted = (entry for entry in entries if entry.plugin in used or entry.plugin.kind == "metric")
    return [entry for entry in wanted if packages_of([entry.plugin])]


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
