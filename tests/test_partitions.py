"""A folder of Parquet files as the data, which is forecast part by part."""

import os
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from helpers import cli, wait_for
from tsforecast import InputError, Study, auto, load_model
from tsforecast.data import DataSpec, load
from tsforecast.data.files.table import LIMITS
from tsforecast.forecast import partitions

DAYS = pd.date_range("2023-11-15", periods=84)
KEYS = {
    "horizon": 7,
    "holdout": 7,
    "sample": 6,
    "model": {"name": "pooled", "lags": 7, "centres": 20},
    "ensemble": {"partners": ["recent_median"]},
    "validation": {"refit": "never"},
    "unbiased": True,
    "cleaning": True,
    "tracking": False,
}
POINTS = ["unique_id", "ds", "forecast", "store", "item"]


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr("tsforecast.data.partitions._PART_SERIES", 7)


def sales():
    random = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [["007", "012", "300"], [f"item{number}" for number in range(7)], DAYS],
        names=["store", "item", "day"],
    )
    levels = random.uniform(20, 60, 21).repeat(len(DAYS))
    units = levels * np.exp(0.5 * random.normal(size=len(index)))
    return pd.DataFrame({"units": units.round()}, index).reset_index()


def write(table, by, folder="sales"):
    Path(folder).mkdir()
    for number, (_, rows) in enumerate(table.groupby(by)):
        rows.to_parquet(f"{folder}/part-{number}.parquet", index=False)
    return folder


def run(data, out="run", reading=None, how=None, **keys):
    source = {"path" if isinstance(data, str) else "frame": data}
    reading = {"id": ["store", "item"], "time": "day", "value": "units"} | (reading or {})
    study = Study(data=source | reading, **(KEYS | keys))
    return study.run(out, **({"workers": 0, "report": False} | (how or {})))


def assert_same(table, expected):
    pd.testing.assert_frame_equal(table[POINTS], expected[POINTS], rtol=1e-9)


def test_a_folder_gives_the_forecasts_and_scores_of_its_rows_in_memory():
    table = sales()
    whole = run(table, "whole")
    result = run(write(table, "store"), how={"report": True})
    assert_same(result.forecast, whole.forecast)
    assert_same(pd.read_csv("run/forecast.csv"), pd.read_csv("whole/forecast.csv"))
    pd.testing.assert_frame_equal(result.series_scores, whole.series_scores)
    assert result.info["all_series"]["winner"] == pytest.approx(whole.info["holdout"])
    assert result.info["all_series"]["naive"] == pytest.approx(whole.info["baselines"]["naive"])
    assert result.holdout["unique_id"].nunique() == 6
    assert "cover all 21 series" in str(result) and "of 147 rows" in str(result)
    assert run("sales").info["search"]["resumed"] == 1
    pd.testing.assert_frame_equal(load_model("run").predict("sales", workers=0), result.forecast)
    # The study's own fits of the sample, which never went through a part, have the same intervals.
    is_sampled = (table["store"] + "/" + table["item"]).isin(result.holdout["unique_id"])
    sampled = result.model.predict(table[is_sampled], replace=True)
    expected = result.forecast[result.forecast["unique_id"].isin(sampled["unique_id"])]
    pd.testing.assert_frame_equal(sampled, expected.reset_index(drop=True))


def test_files_and_subfolders_may_divide_the_rows_in_any_way():
    table = sales()
    expected = run(write(table, "store"), "by-store").forecast
    table.assign(year=table["day"].dt.year).to_parquet("hive", partition_cols=["store", "year"])
    Path("hive/_SUCCESS").touch()
    pd.testing.assert_frame_equal(run("hive").forecast, expected)
    assert len(load(DataSpec(path="hive", id=("store", "item"), value="units")).series) == 21


def test_files_may_store_a_column_in_different_types():
    table = sales()
    write(table, "store")
    first = table[table["store"] == "007"].sample(frac=1, random_state=0)
    first.astype({"item": "category", "units": int}).to_parquet("sales/part-0.parquet")
    table[:0].to_parquet("sales/empty.parquet")
    keys = {"model": "recent_mean", "ensemble": {}}
    forecast = run("sales", **keys).forecast.sort_values(["unique_id", "ds"], ignore_index=True)
    assert_same(forecast, run(table, "whole", **keys).forecast)


def test_a_part_whose_sales_have_stopped_keeps_the_clock_and_the_encoding_of_all():
    table = sales().assign(offer=np.resize(["none", "flyer", "none", "shelf", "none"], 21 * 84))
    table.loc[table["day"] > DAYS[-8], "units"] = np.nan
    table = table[(table["store"] != "300") | (table["day"] < DAYS[60])]
    table.loc[table["store"] == "300", "offer"] = "shelf"
    for absent, last in (("zero", DAYS[-1]), ("gap", DAYS[66])):
        reading = {"absent": absent, "exogenous": {"known": ["offer"]}}
        result = run(write(table, "store", f"{absent}-sales"), absent, reading)
        assert_same(result.forecast, run(table, f"{absent}-whole", reading).forecast)
        assert result.forecast["ds"].iloc[-1] == f"{last:%Y-%m-%d}"


def test_a_static_category_that_the_sample_lacks_is_coded_as_in_memory():
    table = sales()
    table["kind"] = pd.Categorical([f"kind{row // len(DAYS) % 10}" for row in range(len(table))])
    reading = {"exogenous": {"static": ["kind"]}}
    keys = {"model": {"name": "direct", "max_rows": 300, "centres": 20}, "ensemble": {}}
    result = run(write(table, "store"), "run", reading, **keys)
    assert_same(result.forecast, run(table, "whole", reading, **keys).forecast)


@pytest.mark.parametrize("values", [["units"], ["units", "returns"]])
def test_series_weights_may_name_series_outside_the_sample(values):
    table = sales().eval("returns = units // 3")
    reading = {"value": values}
    ids = [each.id for each in load(DataSpec(id=("store", "item"), **reading), source=table).series]
    weights = {name: number + 1 for number, name in enumerate(ids)}
    keys = {"model": "naive", "ensemble": {}, "unbiased": False}
    keys["metric"] = {"name": "mase", "series_weights": weights}
    result = run(write(table, "store"), "run", reading, **keys)
    whole = run(table, "whole", reading, **keys)
    assert result.info["all_series"]["winner"] == pytest.approx(whole.info["holdout"])
    weights["300/item9"] = 1
    with pytest.raises(InputError, match="'300/item9', and the data has no such series"):
        run("sales", "misspelt", reading, **keys)


def test_every_part_has_its_plan():
    table = sales()
    table["plan"] = table["units"] + 1
    is_future = table["day"] > DAYS[-8]
    table.loc[is_future, "units"] = np.nan
    keys = {"model": {"name": "column", "column": "plan"}, "ensemble": {}, "unbiased": False}
    result = run(write(table, "store"), **keys)
    for forecast in (result.forecast, result.model.predict("sales", workers=0)):
        np.testing.assert_allclose(forecast["forecast"], table.loc[is_future, "plan"])


def test_a_part_that_holds_only_launches_is_left_out_with_a_note():
    table = sales()
    launches = table[(table["store"] == "300") & (table["day"] == DAYS[-1])]
    launches = launches.assign(store="900", day=DAYS[-1] + pd.Timedelta(days=1), units=np.nan)
    result = run(write(pd.concat([table, launches]), "store"), model="naive", ensemble={})
    assert len(result.forecast) == 21 * 7
    assert "Left out series without values: '900/item0'" in str(result)


def test_no_value_of_the_holdout_reaches_its_forecasts():
    table = sales()
    is_late = table["day"] > DAYS[-8]
    raised = table.assign(units=table["units"] + 1000 * is_late)
    errors = []
    for name, each in (("usual", table), ("raised", raised)):
        scores = run(write(each, "store", f"{name}-sales"), name).series_scores
        actual = each[is_late].groupby(["store", "item"])["units"].sum()
        bias = scores[scores["model"] == "winner"].set_index(["store", "item"])["bias"]
        errors.append((1 + bias.sort_index()) * actual)
    np.testing.assert_allclose(*errors)


def test_predict_takes_a_newer_folder_and_refuses_what_needs_the_history(capsys):
    table = sales()
    earlier = table[table["day"] < DAYS[70]]
    result = run(
        write(earlier, "store"), model="naive", ensemble={}, unbiased=False, cleaning=False
    )
    newer = write(table, "item", "newer")
    code, printed, _ = cli(capsys, "predict", "run", "--data", newer, "--workers", "0")
    assert code == 0 and len(printed.splitlines()) == 1 + 21 * 7
    sums = result.model.predict("newer", horizon=2, cumulative=True, workers=0)
    last = table.groupby(["store", "item"])["units"].last()
    assert sums.groupby(["store", "item"])["forecast"].last().equals(2 * last.rename("forecast"))
    for refused in (
        result.model.predict,
        result.cumulative,
        lambda: result.model.predict(table.tail(3)),
        lambda: result.model.predict("newer", save="latest"),
    ):
        with pytest.raises(InputError, match="folder"):
            refused()


def test_a_hierarchy_reads_the_folder_whole_or_is_refused(monkeypatch):
    result = run(write(sales(), "store"), hierarchy=["store"], model="naive", ensemble={})
    assert len(result.totals) == (1 + 3) * 7 and result.holdout["unique_id"].nunique() > 21
    monkeypatch.setitem(LIMITS, "rows", 999)
    with pytest.raises(InputError, match=r"in parts, if .* no hierarchy"):
        run("sales", "large", hierarchy=["store"])


def test_auto_finds_the_ids_and_samples_a_large_folder(monkeypatch):
    monkeypatch.setattr("tsforecast._auto._SAMPLES", {"fast": 6})
    monkeypatch.setattr("tsforecast._auto.MOST_UNSAMPLED", 20)
    monkeypatch.setattr("tsforecast.config.parser.MOST_UNSAMPLED", 20)
    table = sales()
    table = pd.DataFrame(
        {"unique_id": table["store"] + table["item"], "ds": table["day"], "y": table["units"]}
    )
    overrides = {"tracking": False, "model": "recent_mean", "search.trials": 1}
    study = auto(write(table, "unique_id"), 7, effort="fast", overrides=overrides)
    result = study.run("run", workers=0, report=False)
    assert result.holdout["unique_id"].nunique() == 6 and len(result.forecast) == 21 * 7
    again = Study.from_yaml("run/study.yaml").run("run", workers=0, report=False)
    assert again.forecast.equals(result.forecast)


def test_a_fault_in_a_folder_names_its_file():
    table = sales()
    Path("empty").mkdir()
    with pytest.raises(InputError, match="holds no file named"):
        run("empty")
    folder = write(table, "store")
    table.tail(1).assign(units=-5.0).to_parquet("sales/again.parquet", index=False)
    with pytest.raises(InputError, match=r"again\.parquet"):
        run(folder, sample=2)
    table.rename(columns={"units": "sold"}).to_parquet("sales/again.parquet", index=False)
    with pytest.raises(InputError, match=r"again\.parquet.*the same columns"):
        run(folder)
    Path("sales/again.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"Cannot read .*again\.parquet"):
        run(folder)


def test_a_dask_frame_on_a_cluster_that_loses_a_worker_gives_the_local_result(monkeypatch):
    import dask.dataframe
    from distributed import Client

    table = sales()
    keys = {"model": "recent_mean", "ensemble": {}}
    local = run(write(table, "store"), "local", **keys)
    how = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "set_as_default": False,
        "memory_limit": "1GB",
    }
    with Client(n_workers=1, threads_per_worker=1, **how) as client:
        (pid,) = client.run(os.getpid).values()

        def kill_in_the_first_part():
            wait_for(lambda: started.is_set() and any(client.processing().values()))
            psutil.Process(pid).kill()

        started = threading.Event()
        map_until = partitions.map_until
        monkeypatch.setattr(partitions, "map_until", lambda *a: started.set() or map_until(*a))
        killer = threading.Thread(target=kill_in_the_first_part)
        killer.start()
        frame = dask.dataframe.from_pandas(table, npartitions=4)
        remote = run(frame, how={"scheduler": client, "workers": 1}, **keys)
        killer.join()
        assert pid not in client.run(os.getpid).values()
    assert remote.forecast.equals(local.forecast) and "dask_index" not in str(remote)
    assert remote.series_scores.equals(local.series_scores)
