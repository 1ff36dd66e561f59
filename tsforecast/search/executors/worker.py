"""A worker process: receives a job, then answers tasks until its input closes."""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from typing import IO

_PR_SET_PDEATHSIG = 1


def send(stream: IO[bytes], message: bytes) -> None:
    stream.write(len(message).to_bytes(8, "little"))
    stream.write(message)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    header = stream.read(8)
    size = int.from_bytes(header, "little")
    message = stream.read(size)
    if len(header) < 8 or len(message) < size:
        raise EOFError
    return message


def die_with_parent() -> None:
    """On Linux, even a process stuck in native code ends when the thread that started it does."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Standard input and output, kept for messages, so that a library's prints corrupt none.

    On Windows, too, loading a native library hangs while a thread reads standard input.
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return pipes


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            inbox.put(receive(requests))
    except EOFError:
        os._exit(0)


def _answer(task: bytes, job: object) -> bytes:
    import cloudpickle

    started = time.monotonic()
    try:
        return bytes(cloudpickle.dumps(pickle.loads(task)(job)))
    except Exception as error:  # as when a fitted model cannot be pickled
        from tsforecast.discovery.third_party import describe_error
        from tsforecast.search.executors.base import Lost

        reason = f"The worker failed ({describe_error(error)})."
        return pickle.dumps(Lost(reason, time.monotonic() - started))


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    sys.path[:] = pickle.loads(inbox.get())
    try:
        job = pickle.loads(inbox.get())
        job.warm_up()
    except Exception as error:
        from tsforecast.discovery.third_party import describe_error

        send(replies, pickle.dumps(describe_error(error)))
        return
    send(replies, pickle.dumps(None))
    while True:
        send(replies, _answer(inbox.get(), job))


def main() -> None:
    die_with_parent()
    pipes, code = take_pipes(), 1
    try:
        _serve(*pipes)
    except BaseException as error:  # as when a plugin calls sys.exit
        traceback.print_exc()
        if isinstance(error, SystemExit) and isinstance(error.code, int):
            code = error.code
    finally:
        # With the pipes still open: the guard kills a worker that closes them, which hides why.
        os._exit(code)


if __name__ == "__main__":
    main()
