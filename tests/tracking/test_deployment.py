"""`monitor` logs the track record, and `retune` gives the models versions with aliases."""

import shutil
from pathlib import Path

import mlflow
import pytest

from tsforecast import load_model, monitor, retune
from weekly_sales import SALES, START, tuned, update

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_scores_and_versions(empty_store, log, monkeypatch):
    shutil.copy(empty_store, "mlflow.db")
    tuned(model="naive", name="sales")
    for start in (START, START + 21):
        update(SALES[SALES.index < start + 21])
        found = monitor("latest", tracking="mlflow.db")
    client = mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db")
    (run,) = client.search_runs([client.get_experiment_by_name("sales").experiment_id])
    curve = client.get_metric_history(run.info.run_id, "update.bias")
    assert [point.value for point in curve] == pytest.approx(found.updates["bias"].tolist())
    assert run.data.metrics["total.wape"] == pytest.approx(found.total["wape"])
    assert [file.path for file in client.list_artifacts(run.info.run_id)] == ["monitor.html"]

    def aliases():
        return {key: int(n) for key, n in client.get_registered_model("sales").aliases.items()}

    overrides = {"model": "seasonal_naive", "tracking": False}
    assert retune(
        "latest", overrides=overrides, tracking="mlflow.db", workers=0, report=False
    ).replaced
    assert aliases() == {"previous": 1, "champion": 2}
    retune("latest", undo=True, tracking="mlflow.db")
    assert aliases() == {"previous": 2, "champion": 1}
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{Path.cwd()}/mlflow.db")
    served = mlflow.pyfunc.load_model("models:/sales@champion").predict(None)
    assert served["forecast"].tolist() == load_model("latest").predict()["forecast"].tolist()
