"""Coverage and quantile loss of `tsforecast auto` on generated data.

`accuracy.py groups singles intervals` gives the same table for M3 and Tourism.
"""

from collections.abc import Sequence

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np

from competitions import Group
from forecasters import DECILES, AutoRun, auto

COLUMNS = ("Data", "80%", "95%", "Below lo_80", "Above hi_80", "Below lo_95", "Above hi_95")
COLUMNS += ("SQL",)
HISTORY, HORIZON, FUTURES = 100, 12, 30


def coverage_row(name: str, runs: Sequence[AutoRun]) -> Sequence[str]:
    """The percentage of values inside each interval and beyond each bound, and the loss."""

    def share(column: str, beyond: np.ufunc) -> float:
        each = [beyond(run.group.test, run.column(column)).ravel() for run in runs]
        return 100 * float(np.concatenate(each).mean())

    tails = {x: (share(f"lo_{x}", np.less), share(f"hi_{x}", np.greater)) for x in (80, 95)}
    held = {level: 100 - sum(both) for level, both in tails.items()}
    return (
        name,
        *(f"{each:.1f}" for each in (*held.values(), *tails[80], *tails[95])),
        f"{np.mean([scaled_quantile_loss(run) for run in runs]):.3f}",
    )


def scaled_quantile_loss(run: AutoRun) -> float:
    test = run.group.test
    errors = {level: test - run.column(f"q{level}") for level in DECILES}
    losses = np.mean([2 * e * (level - (e < 0)) for level, e in errors.items()], axis=0)
    return run.group.mase(test + losses)


def _forecast(panel: np.ndarray) -> AutoRun:
    train = {f"s{index}": values for index, values in enumerate(panel)}
    return auto(Group("", 1, train, np.zeros((len(panel), HORIZON))), "--set", "tracking=false")


def _against(run: AutoRun, part: slice, futures: np.ndarray) -> list[AutoRun]:
    """Some of a run's series, once for each of the futures that may follow them."""
    train = dict(list(run.group.train.items())[part])
    return [AutoRun(Group("", 1, train, test), run.table, run.process) for test in futures]


def generated() -> measuring.Rows:
    rng = np.random.default_rng(0)
    yield COLUMNS
    steady = rng.normal(100, 5, (160, HISTORY))
    walks = 200 + rng.normal(0, 5, (40, HISTORY)).cumsum(axis=1)
    run = _forecast(np.vstack([steady, walks]))
    futures = rng.normal(100, 5, (FUTURES, 160, HORIZON))
    yield coverage_row("Mixed panel: 160 steady", _against(run, slice(160), futures))
    futures = walks[:, -1:] + rng.normal(0, 5, (FUTURES, 40, HORIZON)).cumsum(axis=2)
    yield coverage_row("Mixed panel: 40 walks", _against(run, slice(160, None), futures))
    run = _forecast(rng.lognormal(3, 0.7, (100, HISTORY)))
    futures = rng.lognormal(3, 0.7, (FUTURES, 100, HORIZON))
    yield coverage_row("100 lognormal series", _against(run, slice(None), futures))


if __name__ == "__main__":
    measuring.print_table(generated())
