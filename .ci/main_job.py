"""Does what users do, with whatever is installed. `make test-lowest` runs it."""

import contextlib
import os
import tempfile
from importlib.metadata import requires, version

import numpy as np
import pandas as pd
from packaging.requirements import Requirement

import tsforecast
from tsforecast.discovery.registry import default_registry

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)


def write_sales() -> None:
    """Two shops' daily sales, and the prices of the week to come."""
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=147)
    shops = []
    for shop in ("north", "south"):
        price = rng.uniform(1, 2, len(days))
        units = 50 + 9 * (days.dayofweek > 4) - 10 * price + rng.normal(size=len(days))
        units[-7:] = np.nan
        shops.append(pd.DataFrame({"day": days, "shop": shop, "price": price, "units": units}))
    pd.concat(shops).to_csv("sales.csv", index=False)


def check(result: tsforecast.Result) -> None:
    failed = result.trials[result.trials["state"] == "failed"]
    assert failed.empty, set(failed["error"])
    assert np.isfinite(result.forecast["forecast"]).all()
    assert not [note for note in result.info["notes"] if "Error" in note], result.info["notes"]


def forecast_and_log() -> None:
    import mlflow

    result = tsforecast.auto("sales.csv", horizon=7, value="units", id="shop").run("auto")
    check(result)
    logged = result.info["mlflow"]
    assert logged, "the run did not reach MLflow"
    mlflow.set_tracking_uri(logged["tracking_uri"])
    loaded = mlflow.pyfunc.load_model(logged["model_uri"]).predict(None)
    np.testing.assert_allclose(loaded["forecast"], result.forecast["forecast"])


def fit_every_model() -> None:
    exogenous = {"known": "price", "calendar": "weekday"}
    data = {
        "path": "sales.csv",
        "value": "units",
        "id": "shop",
        "holidays": "DE",
        "exogenous": exogenous,
    }
    models = [entry.plugin.name for entry in default_registry().entries("model")]
    models.remove("pretrained")  # it knows no weekly season
    study = tsforecast.Study(
        data=data,
        horizon=7,
        model=tsforecast.Choice(models),
        validation={"origins": 1},
        search={"name": "grid", "trials": len(models)},
        tracking=False,
    )
    check(study.run("models", workers=0))


def search_every_way() -> None:
    from distributed import Client

    searches = [{"name": entry.plugin.name} for entry in default_registry().entries("strategy")]
    searches.append({"name": "optuna", "sampler": "cmaes"})
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback) as client:
        for number, search in enumerate(searches):
            study = tsforecast.Study(
                data={"dataset": "nile"},
                model={"name": "lssvm", "lags": "tune", "gamma": "tune"},
                search=search | {"trials": 12},
                tracking=False,
            )
            place = {"workers": 0} if number else {"scheduler": client}
            check(study.run(f"search{number}", **place))


if __name__ == "__main__":
    needed = (Requirement(line) for line in requires("tsforecast-hpo") or ())
    print(*(f"{each.name}=={version(each.name)}" for each in needed if not each.marker))
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        contextlib.chdir(folder),
    ):
        write_sales()
        for step in (fit_every_model, search_every_way, forecast_and_log):
            step()
            print(f"{step.__name__}: passed", flush=True)
