import io
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import built_in, cli, model, quick, run, shell, wave
from tsforecast import InputError
from tsforecast.forecast.serialization import Reader, Writer
from tsforecast.plugin import Series, fit_model

MONTHLY = pd.Series(wave(132), pd.date_range("2001-01-01", periods=132, freq="MS"), name="units")
RELEASED = Path(__file__).parents[1] / "release/format_1"


def test_every_built_in_forecasts_the_same_in_a_new_process():
    members = [quick(plugin) for plugin in built_in("model") if plugin.name != "column"]
    transforms = [plugin.name for plugin in built_in("transform")]
    members += [{"name": "lssvm", "transforms": [name, "standardize"]} for name in transforms]
    keys = {"holdout": 0, "validation": {"origins": 1}, "horizon": 4}
    result = run(data=MONTHLY, ensemble={"partners": members}, **keys)
    assert len(result.info["ensemble"]) == len(members) + 1
    printed = shell(sys.executable, "-m", "tsforecast", "predict", "run").stdout
    assert printed == Path("run/forecast.csv").read_text()
    assert sorted(path.name for path in Path("run/model").iterdir()) == ["arrays.npz", "model.json"]


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("first_row", [0, 29])
def test_newer_data(refit, first_row, capsys):
    tree = {"name": "lssvm", "lags": 4, "gamma": 10, "kernel": "rbf"}
    tree["transforms"] = ["seasonal_adjust", "detrend", "standardize"]
    MONTHLY[:120].to_csv("old.csv")
    MONTHLY[first_row:].to_csv("new.csv")
    run(data="old.csv", model=tree, horizon=2)
    options = ["--data", "new.csv", "--horizon", 5, *["--refit"] * refit]
    table = pd.read_csv(io.StringIO(cli(capsys, "predict", "run", *options)[1]))
    whole = Series.of(MONTHLY, seasons=[12])
    fitted = fit_model(model(**tree), whole if refit else whole.head(120), 2)
    assert table["forecast"].to_numpy() == pytest.approx(fitted.forecast(whole, 5))
    assert table["ds"][0] == "2012-01-01"


def test_too_little_new_data():
    fitted = run(data=MONTHLY[:120], model="lssvm").model
    with pytest.raises(InputError, match="Give the history too"):
        fitted.predict(MONTHLY[-2:], replace=True)


def rewrite(change):
    def damage(folder):
        content = json.loads((folder / "model.json").read_text())
        (folder / "model.json").write_text(json.dumps(content | change))

    return damage


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda folder: (folder / "arrays.npz").write_bytes(b"junk"), "is damaged"),
        (lambda folder: (folder / "arrays.npz").unlink(), "is damaged"),
        (lambda folder: (folder / "model.json").write_text('{"format": 1'), "is damaged"),
        (lambda folder: (folder / "model.json").unlink(), "holds no saved model"),
        (rewrite({"objects": []}), "is damaged"),
        (rewrite({"format": 99}), "Upgrade tsforecast"),
        (rewrite({"plugins": [["model", "gone"]]}), "no model named 'gone'"),
    ],
)
def test_a_model_that_cannot_be_opened(damage, said, capsys):
    shutil.copytree(RELEASED, "run")
    damage(Path("run/model"))
    code, _, error = cli(capsys, "predict", "run")
    assert code == 2 and said in error


def test_arrays_that_are_read_from_an_open_file_share_one_copy_of_their_pack():
    writer = Writer()
    written = writer.write([np.arange(3.0), np.ones(2)])
    np.savez("arrays.npz", **writer.arrays())
    with np.load("arrays.npz") as arrays:
        first, second = Reader(writer.objects, arrays).read(written)
    assert first.tolist() == [0, 1, 2] and first.base is second.base
