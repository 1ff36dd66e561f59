"""A child process that talks through its standard input and output, and its plain start."""

import os
import signal
import subprocess
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, Any

# Options of `Popen` that keep Ctrl-C from a child process, so that the coordinator can end it.
DETACHED: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    DETACHED = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


class Child(ABC):
    stdin: IO[bytes]
    stdout: IO[bytes]

    @abstractmethod
    def has_started(self) -> bool:
        """False while it waits for its libraries, and so has done nothing."""

    @abstractmethod
    def has_ended(self) -> bool: ...

    @abstractmethod
    def kill(self) -> None:
        """Kill it and its descendants. A thread that reads its output then meets the end."""

    @abstractmethod
    def _wait(self) -> int: ...

    def close(self) -> int:
        """Kill it, close its pipes and return its exit code, negative for a signal."""
        self.kill()
        for pipe in (self.stdin, self.stdout):
            with suppress(OSError):
                pipe.close()
        return self._wait()


class Spawned(Child):
    """A script in a new interpreter. With `quiet`, its standard error is dropped."""

    def __init__(self, script: str, environment: Mapping[str, str], quiet: bool = False) -> None:
        self._process = process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-u",
                script,
            ],  # -P: nothing is imported from the script's folder
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
            env=environment,
            **DETACHED,
        )
        assert process.stdin and process.stdout
        self.stdin, self.stdout = process.stdin, process.stdout

    def has_started(self) -> bool:
        return True

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def kill(self) -> None:
        if self._process.returncode is None:
            kill_family(self._process)

    def _wait(self) -> int:
        return self._process.wait()


def kill_family(process: "subprocess.Popen[Any]") -> None:
    """Kill a process that was started as `DETACHED`, and its descendants."""
    if sys.platform != "win32":
        # macOS refuses to signal a group whose members have all ended.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        return
    import psutil

    with suppress(psutil.NoSuchProcess):
        for child in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()
    process.kill()
