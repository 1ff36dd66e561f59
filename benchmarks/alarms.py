"""False alarms of `monitor` in two years of weekly updates, and how soon it finds a shift of 30%.

Each run tunes a model on generated sales, and saves every week with `predict`, as a user would.
"""

import argparse
import shutil
import tempfile
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from measuring import in_parallel, print_table
from tsforecast import InputError, auto, load_model, monitor

SHIFTS = (0.7, 1.3)
WEEKS_TO_FIND = 3
WEEKS_BETWEEN_SHIFTS = 26


@dataclass(frozen=True)
class Case:
    periods: int
    """In a week."""
    series: int = 1
    noise: float = 0.0
    """Each value's own, as a share of it."""
    shared: float = 0.0
    """Likewise, that of a week's shock to all series, half of which lasts into the next week."""
    rate: float = 0.0
    """If set, the values are Poisson counts with this mean."""


CASES = {
    "Daily, 1 series, 15% noise": Case(7, noise=0.15),
    "Daily, 20 series, 30% noise": Case(7, 20, noise=0.3),
    "Daily, 20 series, 30% noise, 4% shared": Case(7, 20, noise=0.3, shared=0.04),
    "Weekly, 1 series, 5% noise": Case(1, noise=0.05),
    "Weekly, 1 series, 10% noise": Case(1, noise=0.1),
    "Weekly, 20 series, 15% noise, 4% shared": Case(1, 20, noise=0.15, shared=0.04),
    "Intermittent daily, 1 series, 0.3 a day": Case(7, rate=0.3),
    "Intermittent daily, 100 series, 0.5 a day, 3% shared": Case(7, 100, shared=0.03, rate=0.5),
}


def generate(
    case: Case, seed: int, weeks: int, shift_week: int = 0, shift: float = 1.0
) -> pd.DataFrame:
    """The column `week` counts the updates from 0. The history has negative ones."""
    history = 52 if case.periods > 1 else 156
    week = np.arange(-history, weeks).repeat(case.periods)
    rng = np.random.default_rng(seed)
    shocks = lfilter([0.75**0.5], [1, -0.5], rng.normal(0, case.shared, history + weeks))
    pattern = 1 + 0.2 * np.sin(2 * np.pi * np.arange(len(week)) / case.periods)
    means = pattern * np.exp(shocks[week + history]) * np.where(week >= shift_week, shift, 1)
    sizes = rng.lognormal(0, 0.5, (case.series, 1))
    values = 100 * sizes * means * rng.lognormal(0, case.noise, (case.series, len(week)))
    if case.rate:
        # The seed's history must be the same, whatever the shift.
        values = np.column_stack([rng.poisson(case.rate * mean * sizes[:, 0]) for mean in means])
    days = pd.date_range("2020-01-06", periods=len(week), freq=f"{7 // case.periods}D")
    rows = ({"unique_id": f"s{i}", "ds": days, "y": y, "week": week} for i, y in enumerate(values))
    return pd.concat(map(pd.DataFrame, rows), ignore_index=True)


def save_week(table: pd.DataFrame, week: int, source: Path, folder: Path) -> tuple[bool, bool]:
    """Whether the update warned, and whether it was refused until it was accepted."""
    rows = table[table["week"] == week].drop(columns="week")
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            load_model(source).predict(rows, save=folder)
        except InputError:
            load_model(source).predict(rows, save=folder, accept=True)
            return True, True
    return bool(caught), False


def one_run(case: Case, weeks: int, seed: int) -> dict[str, float]:
    generated = partial(generate, case, seed, weeks + WEEKS_TO_FIND)
    table = generated()
    history = table[table["week"] < 0].drop(columns="week")
    found = []
    updates = []
    with tempfile.TemporaryDirectory() as scratch:
        run, latest, shifted = (Path(scratch, name) for name in ("run", "latest", "shifted"))
        study = auto(history, 2 * case.periods, effort="fast", overrides={"tracking": False})
        study.run(run, workers=0, report=False).model.predict(save=latest)
        for week in range(weeks):
            for shift in SHIFTS if week % WEEKS_BETWEEN_SHIFTS == 0 else ():
                shutil.copytree(latest, shifted, dirs_exist_ok=True)
                for later in range(week, week + WEEKS_TO_FIND):
                    save_week(generated(week, shift), later, shifted, shifted)
                found.append(monitor(shifted).updates["alarm"][week:].notna().any())
            updates.append(save_week(table, week, latest, latest))
        # An update's alarm rests on nothing later, so one call gives those of all weeks.
        alarms = monitor(latest).updates["alarm"].notna()
    warned, refused = np.sum(updates, axis=0)
    return {
        "Weeks with a false alarm": alarms.sum(),
        "Weeks with a warning": warned,
        "Weeks refused": refused,
        "Drops found, %": 100 * np.mean(found[::2]),
        "Rises found, %": 100 * np.mean(found[1::2]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4, help="For each case, with other seeds.")
    parser.add_argument("--weeks", type=int, default=104, help="Updates in a run.")
    parser.add_argument("--cases", default="", help="Only those whose name has this text.")
    args = parser.parse_args()
    means = {
        name: pd.DataFrame(in_parallel(partial(one_run, case, args.weeks), range(args.runs))).mean()
        for name, case in CASES.items()
        if args.cases in name
    }
    rows = [[name, *(f"{value:.1f}" for value in each)] for name, each in means.items()]
    print_table([["Mean of a run", *next(iter(means.values())).index], *rows])


if __name__ == "__main__":
    main()
