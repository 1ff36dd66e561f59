import shutil

from mlflow import MlflowClient

from helpers import study


def test_an_ensembles_score_is_not_shown_as_one_members(empty_store):
    shutil.copy(empty_store, "mlflow.db")
    keys = {"model": {"choice": ["drift", "naive"]}, "ensemble": {"per_family": True}}
    result = study(**keys, tracking=True).run("run", workers=0, report=False)
    logged = result.info["mlflow"]
    row = MlflowClient(logged["tracking_uri"]).get_run(logged["run_id"]).data
    assert row.params["model"] == f"ensemble of {', '.join(result.leaderboard['family'])}"
    assert row.metrics["holdout.mase"] == result.scores.loc["winner", "mase"]
