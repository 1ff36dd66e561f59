"""A run that gets a new result keeps whatever its user did to it in MLflow."""

import json
import shutil
from pathlib import Path

import mlflow
import pytest
from mlflow.entities import Metric, Param

from helpers import run, wave
from tsforecast.results.record import read_result, write_result
from tsforecast.search.store import Store

NOTE = "mlflow.note.content"


@pytest.fixture
def client(empty_store):
    shutil.copy(empty_store, "mlflow.db")
    return mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db")


def test_a_new_best_trial_gets_a_new_parent_and_the_old_one_stays(client, log):
    run(search={"name": "random", "trials": 2})
    shutil.rmtree("run/model")  # slow to log
    old = log()["run_id"]
    result = read_result(Path("run"))
    result["best"]["params"]["gamma"] += 1
    write_result(Path("run"), result)
    where = log()
    replaced = client.get_run(old)
    assert replaced.info.lifecycle_stage == "active"
    assert replaced.data.tags["tsforecast.superseded_by"] == where["run_id"] != old
    assert log() == where
    children = client.search_runs(["1"], f"tags.`mlflow.parentRunId` = '{where['run_id']}'")
    assert len(children) == len(client.search_runs(["1"], "tags.state = 'complete'")) == 2


def test_a_description_follows_the_result_until_its_user_rewrites_it(client, log):
    def description_with(leak):
        write_result(Path("run"), read_result(Path("run")) | {"leaks": [leak]})
        assert log()["run_id"] == parent
        return client.get_run(parent).data.tags[NOTE]

    run(search={"name": "random", "trials": 1})
    shutil.rmtree("run/model")
    parent = log()["run_id"]
    assert description_with("First").startswith("First")
    client.set_tag(parent, NOTE, "Mine")
    assert description_with("Second") == "Mine"


def test_the_description_has_the_verdicts_caveat_and_the_datas_health(client, log):
    values = wave()
    values[50] = 500
    info = run(data=values, holdout=2, search={"name": "random", "trials": 1}).info
    shutil.rmtree("run/model")
    description = client.get_run(log()["run_id"]).data.tags[NOTE]
    assert info["verdict_caveat"] in description and info["health"][0]["message"] in description


def test_a_run_of_the_release_is_extended_and_keeps_its_users_edits(client, log, root):
    shutil.copytree(root / "tests/release/format_1", "run")
    result = json.loads(Path("run/result.json").read_text())
    store = Store(Path("run/trials.db"))
    study, trials = {"tsforecast.study": store.manifest().study_id}, store.main_trials()
    store.close()
    experiment = client.create_experiment("study")
    parent = client.create_run(experiment, tags=study | {"tsforecast.result": "0"}).info.run_id
    client.log_batch(parent, params=[Param("winner.lags", "8"), Param("owner", "Ann")])
    client.log_dict(parent, result, "result.json")
    client.set_tag(parent, NOTE, "Mine")
    for each in trials:
        tags = study | {"tsforecast.trial": str(each.trial.number), "mlflow.parentRunId": parent}
        child = client.create_run(experiment, tags=tags).info.run_id
        client.log_batch(child, [Metric("score", each.trial.outcome.score, 0, 0)])
        client.set_terminated(child)

    assert log()["run_id"] == parent
    runs, data = client.search_runs([experiment]), client.get_run(parent).data
    assert len(runs) == 1 + len(trials)
    assert all(each.data.metrics["validation.mase"] == each.data.metrics["score"] for each in runs)
    assert data.params["owner"] == "Ann" and data.tags[NOTE] == "Mine"
    weights = {key: float(text) for key, text in data.params.items() if key.endswith("2.weight")}
    assert weights == {"ensemble.trial_2.weight": 0.25}
    assert data.params["ensemble.trial_2.params.lags"] == "8"
    assert data.params["ensemble.theta.weight"] == "0.025"
    assert json.loads(data.tags["tsforecast.ensemble"])["top"] == 2
