import shutil
from pathlib import Path

import mlflow

from helpers import run
from tsforecast.tracking.destination import Destination, full_uri
from tsforecast.tracking.runs import Runs


def test_every_objective_is_logged_and_the_front_gets_child_runs_first(empty_store, monkeypatch):
    monkeypatch.setattr(Runs, "_log_model", lambda self, parent: None)  # slow, and tested elsewhere
    result = run(
        model={"name": "svr", "lags": 3, "epsilon": {"log": [0.01, 2]}, "C": "tune"},
        objectives=["mase", "size"],
        search={"name": "random", "trials": 16},
    )
    front, uri = result.pareto, full_uri(shutil.copy(empty_store, "mlflow.db"), Path())
    assert set(front["number"]) != set(result.trials["score"].nsmallest(len(front)).index)
    runs = Runs(Path("run").absolute(), Destination(uri, "study", len(front)), lambda seconds: None)
    runs.open()
    where = runs.close_parent(failed=False)
    runs.log_children()
    client = mlflow.MlflowClient(uri)
    logged = {
        each.data.tags.get("tsforecast.trial"): [
            each.data.metrics[f"objective.{name}"] for name in ("mase", "size")
        ]
        for each in client.search_runs([where["experiment_id"]])
    }
    expected = {str(row["number"]): [row["mase"], row["size"]] for _, row in front.iterrows()}
    assert logged == expected | {None: expected[str(result.info["best"]["trial"])]}
    assert "pareto.csv" in [each.path for each in client.list_artifacts(where["run_id"])]
