"""Logs a model in regular use: one run with its track record, and its versions in the registry."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mlflow.entities import Run
from mlflow.exceptions import MlflowException

from tsforecast.forecast.model_files import MONITOR_PAGE
from tsforecast.tracking.destination import Deployment, Destination
from tsforecast.tracking.model import log_model
from tsforecast.tracking.upsert import CurvePoint, Private, RunSpec, RunWriter, digest_of, valid_key

_DEPLOYMENT_TAG = "tsforecast.deployment"
_VERSION_TAG = "tsforecast.version"
_SECONDS_A_VERSION = 600  # to log a model, upload it and register it


class DeploymentRuns:
    """It takes the arguments of `Runs`, and what to log."""

    def __init__(
        self,
        folder: Path,
        destination: Destination,
        allow: Callable[[float], None],
        deployment: Deployment,
    ) -> None:
        self._folder = folder
        self._name = destination.experiment
        self._allow = allow
        self._deployment = deployment
        self._writer = RunWriter(destination, (_DEPLOYMENT_TAG, deployment.id), _VERSION_TAG, allow)

    def open(self) -> None:
        """All is logged at once."""

    def follow(self, until: Callable[[], bool]) -> None:
        """All is logged at once."""

    def close_parent(self, failed: bool) -> dict[str, Any]:
        deployment = self._deployment
        curve = [
            CurvePoint(valid_key(f"update.{name}"), float(value), update)
            for update, scores in deployment.updates.items()
            for name, value in scores.items()
        ]
        spec = RunSpec(
            name="track record",
            digest=digest_of(deployment.total, curve, str(deployment.versions)),
            metrics={f"total.{name}": value for name, value in deployment.total.items()},
            curve=curve,
            private=Private(attach=self._attach),
        )
        return self._writer.upsert_parent(spec)

    def log_children(self) -> None:
        self._writer.close()

    def abandon(self, status: str) -> None:
        self._writer.abandon(status)

    def _attach(self, run: Run) -> dict[str, str]:
        if self._deployment.total:
            self._writer.upload(run, self._folder / MONITOR_PAGE)
        client = self._writer.client
        for alias, (key, model) in self._deployment.versions.items():
            self._allow(_SECONDS_A_VERSION)
            try:
                client.get_registered_model(self._name)
            except MlflowException:
                client.create_registered_model(self._name)
            versions = client.search_model_versions(f"tags.`{_VERSION_TAG}` = '{key}'")
            version = next((each for each in versions if each.name == self._name), None)
            if version is None:
                uri = log_model(self._folder, model, run, self._deployment.plugins, {})
                version = client.create_model_version(
                    self._name, uri, run.info.run_id, {_VERSION_TAG: key}
                )
            client.set_registered_model_alias(self._name, alias, version.version)
        return {}
