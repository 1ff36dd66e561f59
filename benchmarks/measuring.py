"""What the benchmarks share: clocks, whole processes and Markdown tables."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import psutil

T = TypeVar("T")
Rows = Iterable[Sequence[object]]

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("TSFORECAST_DATA", ROOT.parent / "shared/data"))
CORES = 2

RESULTS = os.environ.get("TSFORECAST_RESULTS")

_kept: dict[str, Any] = {}

# Inherited by every process that a benchmark starts.
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
os.environ |= dict.fromkeys(THREAD_VARIABLES, "1")
os.environ.pop("MLFLOW_TRACKING_URI", None)


def data_file(name: str) -> Path:
    if not (DATA / name).is_file():
        raise SystemExit(f"{DATA / name} is missing. docs/benchmarks.md says where to get it.")
    return DATA / name


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The result, and the median of the seconds."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return result, sorted(seconds)[repeats // 2]


def kept(label: str, measure: Callable[[], T]) -> T:
    """Measure once. The folder that TSFORECAST_RESULTS names keeps results for later scripts."""
    if recalled(label) is None:
        _kept[label] = measure()
        if RESULTS:
            Path(RESULTS).mkdir(parents=True, exist_ok=True)
            Path(RESULTS, f"{label}.json").write_text(json.dumps(_kept[label]))
    return recalled(label)


def recalled(label: str) -> Any:
    """What `kept` has under this label, or None."""
    if RESULTS and (file := Path(RESULTS, f"{label}.json")).is_file():
        return json.loads(file.read_text())
    return _kept.get(label)


def in_parallel(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    with ProcessPoolExecutor(CORES, get_context("spawn")) as pool:
        return list(pool.map(function, items, chunksize=len(items) // 200 + 1))


@dataclass(frozen=True)
class Process:
    seconds: float
    gigabytes: float
    """The peak of the resident memory, summed over the process and its children. Pages that
    they share count once."""
    output: str


def whole_process(*arguments: object, folder: str | Path, watch_memory: bool = True) -> Process:
    """Run Python with these arguments. Watching its memory takes some time from it."""
    with tempfile.TemporaryFile("w+") as log:
        started, peak = time.perf_counter(), 0
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        while process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                # Reading the shared pages is slow, and more often would slow the process down.
                process.wait(2 if watch_memory else None)
                break
            with suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                root = psutil.Process(process.pid)
                tree = [root, *root.children(recursive=True)]
                peak = max(peak, sum(each.memory_full_info().pss for each in tree))
        seconds = time.perf_counter() - started
        log.seek(0)
        output = log.read()
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{output}")
    return Process(seconds, peak / 1e9, output)


def table_lines(rows: Rows) -> Iterator[str]:
    """The first row is the header."""
    for index, row in enumerate(rows):
        yield f"| {' | '.join(map(str, row))} |"
        if index == 0:
            yield "| --- " * len(row) + "|"


def print_table(rows: Rows) -> None:
    for line in table_lines(rows):
        print(line, flush=True)
    print()


def parse_parts(parser: argparse.ArgumentParser, parts: Mapping[str, T]) -> tuple[Any, list[T]]:
    """The arguments, and the parts that they name."""
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(parts)}. Default: all.")
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")
    return args, [parts[name] for name in args.parts or parts]
