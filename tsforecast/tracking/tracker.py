"""The study's side of logging: starts the logger process, and gives up on it if it falls behind."""

import json
import shlex
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tsforecast._base.errors import RunError
from tsforecast.config.parser import Config
from tsforecast.config.tracking import scrubbed, without_credentials
from tsforecast.evaluation.scores import metric_name
from tsforecast.results.record import Record, write_result
from tsforecast.search.job import Job
from tsforecast.search.store import Store
from tsforecast.search.tuning import AllTrialsFailedError, planned_trials
from tsforecast.tracking.destination import (
    Destination,
    mlflow_environment,
    resolve,
)

_START_SECONDS = 60  # to import MLflow, which depends on this machine alone
_PATIENCE_SECONDS = 8


@contextmanager
def track(
    config: Config, job: Job, store: Store, folder: Path
) -> Iterator[Callable[[Record], None]]:
    """Log trials as they arrive. Yields a function that logs the finished run."""
    # Stored even with tracking off, because `tsforecast sync` may log the run later.
    about = {
        "name": config.name,
        "metric": metric_name(config.metric),
        "planned": planned_trials(config, job),
        "higher_is_better": config.metric.higher_is_better,
    }
    store.put("about", about)
    if not config.keys.tracking.enabled:
        yield lambda record: None
        return
    destination = resolve(config.keys.tracking, config.name, config.base)
    store.put("destination", destination.public())
    with closing(Tracker(folder, destination)) as tracker:

        def log_result(record: Record) -> None:
            record["mlflow"] = tracker.finish()
            write_result(folder, record)

        try:
            yield log_result
        except AllTrialsFailedError:
            tracker.finish(failed=True)
            raise


class Tracker:
    """The logger announces each step with the seconds that it should take.

    It may run late by `_PATIENCE_SECONDS`: on any one step during the search, and in total once
    the study is waiting for it.
    """

    def __init__(self, folder: Path, destination: Destination) -> None:
        self._folder, self._uri = folder, destination.uri
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tsforecast.tracking.logger"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # MLflow's own log lines may show the URI's credentials
            env=mlflow_environment(),
            text=True,
            start_new_session=True,
        )
        self._deadline = time.monotonic() + _START_SECONDS
        self._awaited = False
        self._last: dict[str, Any] = {"error": "the logger process ended"}
        self._send({"folder": str(folder.absolute()), "destination": asdict(destination)})
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def finish(self, failed: bool = False) -> dict[str, Any] | None:
        """result.json's `mlflow`, or None after a warning."""
        try:
            return self.wait(failed, patient=False)
        except RunError as error:
            warnings.warn(
                f"{error} The study is unharmed; log it later with "
                f"`tsforecast sync {shlex.quote(str(self._folder))}`.",
                stacklevel=2,
            )
            return None

    def wait(self, failed: bool = False, patient: bool = True) -> dict[str, Any]:
        self._awaited = not patient
        self._send({"failed": failed})
        grace = _START_SECONDS if patient else 0
        while self._listener.is_alive() and time.monotonic() < self._deadline + grace:
            self._listener.join(0.05)
        late = self._listener.is_alive()
        self.close()
        if "done" in self._last:
            return dict(self._last["done"])
        reason = "it is too slow, or locked" if late else scrubbed(self._last["error"], self._uri)
        raise RunError(
            f"MLflow at {without_credentials(self._uri)} did not take the run: {reason[:300]}."
        )

    def close(self) -> None:
        self._process.kill()
        self._listener.join()
        with suppress(BrokenPipeError), self._process:  # closes the pipes
            pass
        self._process.wait()

    def _send(self, message: dict[str, Any]) -> None:
        with suppress(BrokenPipeError):  # the logger has failed, and said why
            print(json.dumps(message), file=self._process.stdin, flush=True)

    def _listen(self) -> None:
        for line in self._process.stdout or ():
            message = json.loads(line)
            if "allow" not in message:
                self._last = message
                return
            fresh = time.monotonic() + _PATIENCE_SECONDS
            self._deadline = (min(self._deadline, fresh) if self._awaited else fresh) + message[
                "allow"
            ]
