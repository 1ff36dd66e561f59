"""`retune` replaces a model only with a better one, and loses nothing."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from helpers import cli
from tsforecast import InputError, load_model, monitor, retune
from weekly_sales import SALES, START, tuned, update, week

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUICK = {"workers": 0, "report": False}
PERIODS = {"name": "seasonal_naive", "period": {"choice": [7, 5, 3]}}
# The weekly season gives way to one of five days.
CHANGED = SALES.assign(
    units=SALES["units"].where(SALES.index < START, 200 + 40 * (SALES.index % 5) + SALES.index / 99)
)


def deploy(table, **keys):
    tuned(model=PERIODS, search={"name": "grid"}, ensemble={"top": 1}, horizon=7, **keys)
    return update(table[(table.index >= START) & (table.index < START + 70)], accept=True)


def test_a_better_model_takes_over_and_can_be_undone(capsys):
    deploy(CHANGED)
    assert monitor("latest").alarm
    done = retune("latest", **QUICK)
    assert done.result.info["holdout_size"] == 35  # half of the time since the alarm
    assert done.replaced and done.result.best_params == {"period": 5}
    assert done.result.trials["period"].tolist()[0] == 7  # the earlier best
    assert_frame_equal(load_model("latest").predict(), done.result.forecast)
    holdout = pd.read_csv(done.result.folder / "holdout.csv")
    assert holdout["origin"].min() > "2023-07-20"  # where the first study's data ended
    assert monitor("latest").alarm is None
    assert not retune("latest", **QUICK).replaced

    table = update(week(10, table=CHANGED))  # the same call as before the retune
    assert table["forecast"].tolist() == pytest.approx(week(11, table=CHANGED)["units"], rel=0.01)
    assert len(monitor("latest").updates) == 2

    assert cli(capsys, "retune", "latest", "--undo")[0] == 0
    expected = load_model("run").predict(CHANGED[CHANGED.index < START + 77])
    assert_frame_equal(load_model("latest").predict(), expected)
    with pytest.raises(InputError, match="none to undo"):
        retune("latest", undo=True)


def test_a_model_that_is_as_good_or_better_is_kept():
    deploy(SALES)
    saved = Path("latest/model.json").read_bytes()
    same = retune("latest", overrides={"metric": "mae"}, **QUICK)
    worse = retune("latest", overrides={"metric": "mae", "model": "naive"}, **QUICK)
    assert not same.replaced and not worse.replaced and "is kept" in worse.verdict
    assert Path("latest/model.json").read_bytes() == saved
    holdout = pd.read_csv(same.result.folder / "baseline_forecasts.csv").query("model != 'naive'")
    expected = np.abs(holdout["actual"] - holdout["forecast"]).mean()
    assert worse.score > worse.deployed_score == pytest.approx(expected)
    with pytest.raises(InputError, match="tuned on all but the last 77 periods"):
        retune("latest", overrides={"holdout": 78})
    with pytest.raises(InputError, match="cannot change horizon"):
        retune("latest", overrides={"horizon": 3})


def test_an_interrupted_retune_leaves_the_model_and_resumes(monkeypatch):
    before = deploy(CHANGED)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("tsforecast.deployment.retuning.save_update", interrupt)
        retune("latest", **QUICK)
    assert_frame_equal(load_model("latest").predict(), before)
    done = retune("latest", **QUICK)
    assert done.replaced and done.result.info["search"]["resumed"] == 3


def test_a_hierarchy_is_retuned_in_its_runs_folder():
    tuned(model=PERIODS, search={"name": "grid"}, horizon=7, hierarchy="shop", ensemble={"top": 1})
    load_model("run").predict(CHANGED[CHANGED.index < START + 70], save="run", accept=True)
    assert len(monitor("run").series) == 3
    done = retune("run", **QUICK)
    assert done.replaced
    assert_frame_equal(load_model("run").totals, done.result.totals)


def test_a_released_model_is_retuned_by_its_runs_study(root):
    shutil.copytree(root / "tests/release/format_2", "run")
    rows = pd.read_parquet("run/data.parquet").groupby("shop").tail(21)
    update(rows.assign(day=rows["day"] + pd.Timedelta(days=14)), accept=True)
    assert monitor("latest", tracking=False).total["wape"] > 0
    assert retune("latest", tracking=False, **QUICK).deployed_score > 0


def test_the_companys_plan_is_scored_and_stays_a_baseline():
    table = SALES.assign(plan=1.1 * SALES["units"])
    tuned(table, baselines=[{"name": "column", "column": "plan"}])
    update(pd.concat([week(0, table=table), week(1, table=table)]))
    assert monitor("latest").total["plan_bias"] == pytest.approx(0.1)
    assert len(retune("latest", **QUICK).result.info["baselines"]) == 3
