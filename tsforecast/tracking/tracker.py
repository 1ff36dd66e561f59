"""The study's side of logging: starts the logger process, and gives up on it if it stalls."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, cast

from tsforecast._base import processes
from tsforecast._base.errors import RunError
from tsforecast._base.messages import shown_path
from tsforecast.config.objectives import directions
from tsforecast.config.parser import Config
from tsforecast.config.tracking import scrubbed, without_credentials
from tsforecast.discovery.sources import third_party_sources
from tsforecast.evaluation.scores import metric_name
from tsforecast.problem import Problem
from tsforecast.results.record import (
    ComparisonRecord,
    Record,
    is_comparison,
    write_comparison,
    write_result,
)
from tsforecast.search.manifest import About
from tsforecast.search.store import Store
from tsforecast.search.tuning import AllTrialsFailedError, planned_trials
from tsforecast.tracking import logger
from tsforecast.tracking.destination import (
    ABANDON_SECONDS,
    Deployment,
    Destination,
    mlflow_environment,
    resolve,
    shell_word,
)

_START_SECONDS = 60  # to import MLflow, which depends on this machine alone
_PATIENCE_SECONDS = 8  # that a step may run late before a study leaves the rest for `sync`
_SYNC_PATIENCE_SECONDS = 60  # the same for `sync`, which has nothing else to do
_SILENT_SECONDS = 20  # a longer wait for MLflow is explained
# Quiet, because MLflow's own log lines may show the URI's credentials.
_LOGGER = processes.Role(f"{logger.__name__}:preload", quiet=True, grace_seconds=ABANDON_SECONDS)


@contextmanager
def track(
    config: Config, problem: Problem, store: Store, folder: Path
) -> Iterator[Callable[[Record], None]]:
    """Log trials as they arrive. Yields a function that logs the finished run."""
    # Stored even with tracking off, because `tsforecast sync` may log the run later.
    written = config.written()
    # The working folder may have changed since the study file was read.
    source = config.document.source and config.base / Path(config.document.source).name
    about = About(
        name=config.name,
        metric=metric_name(config.metric),
        objectives=directions(config.objectives),
        planned=planned_trials(config, problem),
        higher_is_better=config.metric.higher_is_better,
        source=os.path.abspath(source) if source and os.path.isfile(source) else None,
        plugins=third_party_sources(),
        study={key: written[key] for key in ("data", "ensemble")},  # if it has no study.yaml
    )
    manifest = replace(store.manifest(), about=about)
    if not config.keys.tracking.enabled:
        if config.keys.tracking.uri or not manifest.destination:
            manifest = replace(manifest, destination=written["tracking"])
        store.write(manifest)
        yield lambda record: None
        return
    destination = resolve(config.keys.tracking, config.name, config.base)
    store.write(replace(manifest, destination=destination.public()))
    with Tracker(folder, destination, _PATIENCE_SECONDS) as tracker:

        def finish(record: Record | None) -> None:
            with _only_warning(folder):
                tracker.finish(record)

        try:
            yield finish
        except AllTrialsFailedError:
            finish(None)
            raise


def track_comparison(folder: Path, record: ComparisonRecord, destination: Destination) -> None:
    """Log a comparison whose files are all written."""
    with Tracker(folder, destination, _PATIENCE_SECONDS) as tracker, _only_warning(folder):
        tracker.finish(record)


@contextmanager
def _only_warning(folder: Path) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        warnings.warn(
            f"{error} The study is unharmed; log it later with "
            f"`tsforecast sync {shell_word(str(shown_path(folder)))}`.",
            stacklevel=4,
        )


class Tracker:
    """A logger process, as a context manager that closes the parent run however the study ends.

    The logger announces each step with the seconds that it should take. It has as long as it
    needs, unless one step runs late by more than `patience` seconds.
    """

    def __init__(
        self,
        folder: Path,
        destination: Destination,
        patience: float = _SYNC_PATIENCE_SECONDS,
        deployment: Deployment | None = None,
    ) -> None:
        self._folder = folder
        self._uri = destination.uri
        self._patience = patience
        self._process = processes.take(_LOGGER, mlflow_environment())
        self._deadline = time.monotonic() + _START_SECONDS
        self._received: dict[str, Any] = {}
        self._process.submit(logger.log, folder.absolute(), destination, deployment)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if "done" in self._received:
            self._send({"dismissed": True})
            processes.release(self._process)
            return
        try:
            # A logger that has said nothing is still importing, and has no run to close.
            if error and self._received and time.monotonic() < self._deadline:
                self._send({"abandon": "FAILED" if isinstance(error, Exception) else "KILLED"})
                self._listener.join(ABANDON_SECONDS)
        finally:
            self._process.kill()
            self._listener.join()

    def finish(self, record: Record | ComparisonRecord | None) -> None:
        """Wait until the run is logged, and note where in the record's file.

        Args:
            record: The content of result.json or compare.json, or None if every trial failed.

        Raises:
            RunError: If MLflow fails or stalls. What it has taken by then stays.
        """
        self._send({"failed": record is None})
        explain_at: float | None = time.monotonic() + _SILENT_SECONDS
        try:
            while self._listener.is_alive() and time.monotonic() < self._deadline:
                self._listener.join(0.05)
                if explain_at and time.monotonic() > explain_at:
                    print("Logging to MLflow. Ctrl-C leaves the rest for `sync`.", file=sys.stderr)
                    explain_at = None
        finally:
            if record and "result" in self._received:
                record["mlflow"] = self._received["result"]
                if is_comparison(self._folder):
                    write_comparison(self._folder, cast(ComparisonRecord, record))
                else:
                    write_result(self._folder, cast(Record, record))
        if "done" not in self._received:
            missing = "all the trials" if "result" in self._received else "the run"
            uri = without_credentials(self._uri)
            raise RunError(f"MLflow at {uri} did not take {missing}. {self._reason()}")

    def _reason(self) -> str:
        if "refusal" in self._received:
            return str(self._received["refusal"])
        if "error" in self._received:
            error = " ".join(scrubbed(self._received["error"], self._uri).split())
            return f"{error[:300].rstrip('.')}."
        if self._listener.is_alive():
            return "It stopped answering, or its database is locked."
        return "The logger process ended."

    def _send(self, message: dict[str, Any]) -> None:
        with suppress(OSError):  # the logger has failed, and said why
            self._process.channel.send(message)

    def _listen(self) -> None:
        with suppress(EOFError, OSError):  # the logger has ended
            while "done" not in self._received:
                self._received |= self._process.channel.recv()
                self._deadline = time.monotonic() + self._patience + self._received.get("allow", 0)
