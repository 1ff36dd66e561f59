import mlflow

from helpers import study


def test_sync_adds_a_report_that_was_written_later(log):
    def logged_files():
        where = log()
        client = mlflow.MlflowClient(where["tracking_uri"])
        return {file.path for file in client.list_artifacts(where["run_id"])}

    result = study(search={"name": "random", "trials": 1}).run("run", workers=0, report=False)
    before = logged_files()
    result.report()
    assert logged_files() - before == {"report.html", "plots"}
