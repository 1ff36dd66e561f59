"""A worker process: receives a job, then answers tasks until its input closes."""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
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


def main() -> None:
    die_with_parent()
    requests, replies = take_pipes()
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()

    import cloudpickle

    sys.path[:] = pickle.loads(inbox.get())
    try:
        job = pickle.loads(inbox.get())
        job.warm_up()
    except Exception as error:
        from tsforecast.discovery.third_party import describe_error

        send(replies, pickle.dumps(describe_error(error)))
        os._exit(1)
    send(replies, pickle.dumps(None))
    while True:
        send(replies, cloudpickle.dumps(pickle.loads(inbox.get())(job)))


if __name__ == "__main__":
    main()
