"""What `--effort fast` and `best` change on the fev-bench tasks, against `normal`.

To save time, each task is scored on up to four of its test windows.
"""

import argparse
from functools import partial

import measuring  # isort: skip (sets the threads before NumPy loads)

from scipy.stats import gmean

import tasks
from task_windows import only_windows, score, spread_windows


def measure(name: str, effort: str) -> dict[str, float]:
    task = only_windows(score.TASKS[name], spread_windows(score.TASKS[name]))
    (forecasts,) = tasks.run_windows(task, ["--effort", effort])
    return score.score(task, forecasts.tables) | {"seconds": forecasts.process.seconds}


def over_normal(name: str, effort: str) -> dict[str, float]:
    own = measuring.kept(f"{name} {effort} spread", partial(measure, name, effort))
    normal = tasks.measured(name)
    reference = normal["spread windows"] | {"seconds": normal["seconds"]}
    return {key: own[key] / reference[key] for key in own}


def rows(names: list[str]) -> measuring.Rows:
    yield ("Effort", "MASE over that of `normal`", "Lowest", "Highest", "SQL", "Time")
    for effort in ("fast", "best"):
        ratios = [over_normal(name, effort) for name in names]
        mase, sql, seconds = ([each[key] for each in ratios] for key in ("MASE", "SQL", "seconds"))
        figures = (gmean(mase), min(mase), max(mase), gmean(sql))
        yield (f"`{effort}`", *(f"{figure:.3f}" for figure in figures), f"{gmean(seconds):.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=sorted(score.TASKS), help="Default: all.")
    measuring.print_table(rows(parser.parse_args().tasks))
