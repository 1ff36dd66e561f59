"""The logger process: follows trials.db during the search, then logs the result.

The study sends it `failed` to have it finish, and then `dismissed`, or `abandon` to have it stop.
It reports progress with `allow`, the parent run with `result`, and its end with `done`, `refusal`
or `error`. Only after `done` does the process live on, to serve another study.
"""

import gc
import os
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from tsforecast._base import processes
from tsforecast._base.errors import InputError
from tsforecast.tracking.destination import ABANDON_SECONDS, Deployment, Destination

if TYPE_CHECKING:
    from tsforecast.tracking.comparison import ComparisonRuns
    from tsforecast.tracking.deployment import DeploymentRuns
    from tsforecast.tracking.runs import Runs

_POLL_SECONDS = 0.5  # between looks at trials.db for new trials


def preload() -> None:
    """Import MLflow. This module does not, because the study's process imports it too."""
    import_module("tsforecast.tracking.comparison")


def log(folder: Path, destination: Destination, deployment: Deployment | None) -> None:
    """Log a run, a comparison or a deployment. The logger process calls this, once for each."""
    _Logger(deployment).run(folder, destination)
    gc.collect()  # closes trials.db


class _Logger:
    def __init__(self, deployment: Deployment | None) -> None:
        self._deployment = deployment
        self._channel = processes.channel()
        self._send_lock = threading.Lock()
        self._runs: Runs | ComparisonRuns | DeploymentRuns | None = None
        self._study_ended = threading.Event()
        self._failed = False

    def run(self, folder: Path, destination: Destination) -> None:
        listener = threading.Thread(target=self._listen, daemon=True)
        listener.start()
        try:
            self._log(folder, destination)
        except InputError as error:
            self._send(refusal=str(error))
            self._abandon("FAILED")
        except Exception as error:
            self._send(error=f"{type(error).__name__}: {error}")
            self._abandon("FAILED")
        listener.join()

    def _log(self, folder: Path, destination: Destination) -> None:
        from tsforecast.results.record import is_comparison
        from tsforecast.tracking.comparison import ComparisonRuns
        from tsforecast.tracking.connection import disconnect
        from tsforecast.tracking.deployment import DeploymentRuns
        from tsforecast.tracking.runs import Runs

        arguments = (folder, destination, lambda seconds: self._send(allow=seconds))
        if self._deployment:
            self._runs = DeploymentRuns(*arguments, self._deployment)
        else:
            self._runs = (ComparisonRuns if is_comparison(folder) else Runs)(*arguments)
        runs = self._runs
        runs.open()
        while not self._study_ended.is_set():
            runs.follow(until=self._study_ended.is_set)
            self._send(allow=_POLL_SECONDS)
            self._study_ended.wait(_POLL_SECONDS)
        self._send(result=runs.close_parent(self._failed))
        runs.log_children()
        disconnect()
        self._send(done=True)

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                message = self._channel.recv()
                if "dismissed" in message:
                    return
                if "abandon" in message:
                    self._abandon(message["abandon"])
                self._failed = message["failed"]
                self._study_ended.set()
        self._abandon("KILLED")  # the study is gone

    def _abandon(self, status: str) -> NoReturn:
        threading.Timer(ABANDON_SECONDS, os._exit, [0]).start()
        try:
            if self._runs:
                self._runs.abandon(status)
        finally:
            os._exit(0)

    def _send(self, **message: Any) -> None:
        with self._send_lock, suppress(OSError):  # `_listen` acts if the study is gone
            self._channel.send(message)
