"""A run that gets a new result keeps whatever its user did to it in MLflow."""

import json
import shutil
from pathlib import Path

import mlflow
import pytest
from mlflow.entities import Dataset, DatasetInput, LoggedModelOutput, Metric, Param

from helpers import run, wave
from tsforecast.results.record import read_result, write_result
from tsforecast.search.store import Store

NOTE = "mlflow.note.content"


@pytest.fixture
def client(empty_store):
    shutil.copy(empty_store, "mlflow.db")
    return mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db")


def register(client, name, source):
    client.create_registered_model(name)
    client.create_model_version(name, source)


def add_model(client, run_id):
    model = client.create_logged_model("1", "model", run_id)
    client.log_outputs(run_id, [LoggedModelOutput(model.model_id, 0)])


def evaluate(client, model_id):
    client.log_metric(client.create_run("1").info.run_id, "profit", 1, model_id=model_id)


def edits(client, where):
    run_id, model_id = where["run_id"], (where["model_uri"] or "").rpartition("/")[2]
    dataset = DatasetInput(Dataset("mine", "0", "local", "{}"))
    return {
        "parameter": lambda: client.log_param(run_id, "winner.owner", "Ann"),
        "tag": lambda: client.set_tag(run_id, "approved", "yes"),
        "description": lambda: client.set_tag(run_id, NOTE, "Mine"),
        "name": lambda: client.update_run(run_id, name="Mine"),
        "metric": lambda: client.log_metric(run_id, "holdout.profit", 1),
        "new value": lambda: client.log_metric(run_id, "score", 1, step=1),
        "file": lambda: client.log_text(run_id, "Mine", "plots/mine.txt"),
        "data set": lambda: client.log_inputs(run_id, [dataset]),
        "child": lambda: client.create_run("1", tags={"mlflow.parentRunId": run_id}),
        "model tag": lambda: client.set_logged_model_tags(model_id, {"approved": "yes"}),
        "own model": lambda: add_model(client, run_id),
        "evaluation": lambda: evaluate(client, model_id),
        "registration": lambda: register(client, "by model", where["model_uri"]),
        "registration by run": lambda: register(client, "by run", f"runs:/{run_id}/model"),
    }


def test_only_an_untouched_parent_is_deleted_for_a_new_best_trial(client, log):
    run(search={"name": "random", "trials": 2})
    where = log()
    # Logging a model is slow, so only the runs whose model matters have one.
    with_model = [None, "model tag", "evaluation", "registration"]
    others = [kind for kind in edits(client, where) if kind not in with_model]
    for kind in [*with_model, *others, None]:
        if kind:
            edits(client, where)[kind]()
        if kind == with_model[-1]:
            shutil.rmtree("run/model")
        result = read_result(Path("run"))
        result["best"]["params"]["gamma"] += 1
        write_result(Path("run"), result)
        old, where = where["run_id"], log()
        replaced = client.get_run(old)
        assert replaced.info.lifecycle_stage == ("active" if kind else "deleted"), kind
        assert replaced.data.tags["tsforecast.superseded_by"] == where["run_id"] != old
    assert log() == where
    children = client.search_runs(["1"], f"tags.`mlflow.parentRunId` = '{where['run_id']}'")
    assert len(children) == len(client.search_runs(["1"], "tags.state = 'complete'")) == 2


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
    study, trials = {"tsforecast.study": store.get("study_id")}, store.main_trials()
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
