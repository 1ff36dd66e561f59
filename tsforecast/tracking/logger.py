"""The logger process: follows trials.db during the search, then logs the result."""

import json
import os
import queue
import sys
import threading
from pathlib import Path
from typing import Any

from tsforecast.tracking.destination import Destination

_POLL_SECONDS = 0.5


def _listen(inbox: "queue.SimpleQueue[dict[str, Any]]") -> None:
    for line in sys.stdin:
        inbox.put(json.loads(line))
    os._exit(0)  # the study is gone


def main() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # MLflow prints links
    inbox: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox,), daemon=True).start()

    def say(**message: object) -> None:
        print(json.dumps(message), file=replies, flush=True)

    try:
        from tsforecast.tracking.runs import Runs

        order = inbox.get()
        runs = Runs(
            Path(order["folder"]), Destination(**order["destination"]), lambda s: say(allow=s)
        )
        while inbox.empty():
            runs.follow()
            try:
                inbox.put(inbox.get(timeout=_POLL_SECONDS))
            except queue.Empty:
                say(allow=_POLL_SECONDS)
        say(done=runs.conclude(inbox.get()["failed"]))
    except Exception as error:
        say(error=" ".join(f"{type(error).__name__}: {error}".split()))
    os._exit(0)


if __name__ == "__main__":
    main()
