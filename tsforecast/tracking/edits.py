"""Tells what tsforecast logged to a parent run from what its user has added or changed since."""

import json
import os
import tempfile
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import DatasetInput, LoggedModel, Run
from mlflow.exceptions import MlflowException

from tsforecast.results.folder import RESULT_FILES
from tsforecast.results.record import Record
from tsforecast.search.store import Logged
from tsforecast.tracking import content

_MLFLOWS_OWN_TAGS = ("mlflow.user", "mlflow.source.", "mlflow.log-model.history")


def logged_result(client: MlflowClient, run: Run) -> Record | None:
    """The result.json that the run was last logged from, if it has one."""
    if content.RESULT not in run.data.tags:
        return None
    with tempfile.TemporaryDirectory() as folder:
        try:
            path = client.download_artifacts(run.info.run_id, "result.json", folder)
            result: Record = json.loads(Path(path).read_text(encoding="utf-8"))
        except (MlflowException, OSError, ValueError):  # then all of the run counts as the user's
            return None
    return result


def is_untouched(
    client: MlflowClient, run: Run, result: Record, trials: list[Logged], folder: Path
) -> bool:
    """Whether the run holds only what was logged from `result`, and nothing refers to it.

    When in doubt, as when the model registry cannot be read, the answer is no.
    """
    data = run.data
    metrics = {key: value for key, value in data.metrics.items() if key != content.CURVE}
    tags = content.parent_tags(result) | {"mlflow.runName": result["name"][:200]}
    other_tags = (key for key, text in data.tags.items() if tags.get(key) != text)
    try:
        return (
            data.params.items() <= content.parent_params(result, trials).items()
            and metrics.items() <= content.parent_metrics(result).items()
            and all(key.startswith((content.OWN, *_MLFLOWS_OWN_TAGS)) for key in other_tags)
            and all(map(_is_own_input, run.inputs.dataset_inputs if run.inputs else ()))
            and _has_only_own_files(client, run, folder)
            and _has_only_own_children(client, run)
            and _has_only_unused_models(client, run)
        )
    except MlflowException:
        return False


def _is_own_input(dataset: DatasetInput) -> bool:
    return any(tag.key == content.STUDY for tag in dataset.tags)


def _has_only_own_files(client: MlflowClient, run: Run, folder: Path) -> bool:
    own = {*RESULT_FILES, "plots", *(f"plots/{plot.name}" for plot in folder.glob("plots/*"))}
    listed = (client.list_artifacts(run.info.run_id, path) for path in (None, "plots"))
    return all(file.path in own for files in listed for file in files)


def _has_only_own_children(client: MlflowClient, run: Run) -> bool:
    query, token = f"tags.`{content.PARENT}` = '{run.info.run_id}'", None
    while True:
        page = client.search_runs([run.info.experiment_id], query, page_token=token)
        if any(content.TRIAL not in child.data.tags for child in page):
            return False
        if not (token := page.token):
            return True


def _has_only_unused_models(client: MlflowClient, run: Run) -> bool:
    if os.environ.get("MLFLOW_REGISTRY_URI"):  # another store, which opening might migrate
        return False
    queries = [f"run_id = '{run.info.run_id}'", f"source_path = 'runs:/{run.info.run_id}/model'"]
    for output in run.outputs.model_outputs if run.outputs else ():
        model = client.get_logged_model(output.model_id)
        if not _is_own_untouched_model(model, run):
            return False
        queries += [f"source_path = '{uri}'" for uri in (model.model_uri, model.artifact_location)]
    return not any(client.search_model_versions(query, max_results=1) for query in queries)


def _is_own_untouched_model(model: LoggedModel, run: Run) -> bool:
    # A model that 0.1 logged has no tag, but its run names it.
    is_own = content.STUDY in model.tags or model.model_uri == run.data.tags.get(content.MODEL)
    return (
        is_own
        and all(key.startswith((content.OWN, *_MLFLOWS_OWN_TAGS)) for key in model.tags)
        and model.params.items() <= run.data.params.items()
        and all(metric.run_id == run.info.run_id for metric in model.metrics or ())
    )
