"""A study that has no study.yaml is logged all the same."""

import shutil

import mlflow

from helpers import study


def test_a_study_with_a_function_as_its_metric_is_logged(empty_store):
    def largest(actual, forecast):
        return abs(actual - forecast).max()

    uri = f"sqlite:///{shutil.copy(empty_store, 'mlflow.db')}"
    result = study(model="drift", metric=largest, tracking=uri).run("run", workers=0, report=False)
    where = result.info["mlflow"]
    logged = mlflow.MlflowClient(where["tracking_uri"]).get_run(where["run_id"])
    assert logged.info.status == "FINISHED"
    assert logged.data.metrics["validation.largest"] == result.best_score
