"""Time and peak memory of loading large files: python benchmarks/loading.py [ROWS ...]"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

KINDS = ("iso", "european", "panel", "gzip", "parquet")
PANEL_LENGTH = 1000


def write(kind: str, rows: int, file: Path) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv
    import pyarrow.parquet

    counted = np.arange(rows)
    values = np.round(1000 + np.random.default_rng(0).normal(0, 50, rows), 2)
    table = pa.table({"time": np.datetime64("2010-01-01", "s") + 60 * counted, "value": values})
    if kind == "parquet":
        pyarrow.parquet.write_table(table, file)
        return
    if kind == "european":
        times = pc.strftime(table["time"], "%d.%m.%Y %H:%M")
        numbers = pc.replace_substring(pc.cast(table["value"], pa.string()), ".", ",")
        table = pa.table({"time": times, "value": numbers})
    if kind == "panel":
        ids = pc.binary_join_element_wise("store", pc.cast(counted // PANEL_LENGTH, "string"), " ")
        days = np.datetime64("2020-01-01") + counted % PANEL_LENGTH
        table = pa.table({"unique_id": ids, "ds": days, "y": values})
    options = pyarrow.csv.WriteOptions(delimiter=";" if kind == "european" else ",")
    with pa.output_stream(file, compression="gzip" if kind == "gzip" else None) as stream:
        pyarrow.csv.write_csv(table, stream, options)


def measure(file: Path) -> tuple[int, float, float]:
    """The values read, the seconds including imports, and the peak in gigabytes."""
    started = time.perf_counter()
    from tsforecast.data import DataSpec, load

    data = load(DataSpec(path=str(file)))
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        sum(map(len, data.series)),
        seconds,
        peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
    )


def in_own_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[1_250_000, 2_500_000, 5_000_000])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    args = parser.parse_args()
    print("| File | Rows | Size (MB) | Seconds | Seconds per million rows | Peak memory (GB) |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "data"
        for kind in args.kinds:
            for rows in args.rows:
                in_own_process(write, kind, rows, file)
                found, seconds, peak = in_own_process(measure, file)
                if found != rows:
                    raise SystemExit(f"{kind}: wrote {rows:,} rows, but read {found:,}")
                print(
                    f"| {kind} | {rows:,} | {file.stat().st_size / 1e6:.0f} | {seconds:.1f} "
                    f"| {seconds / rows * 1e6:.2f} | {peak:.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
