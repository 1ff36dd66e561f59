"""Writes runs to MLflow, for studies and comparisons alike. Writing twice doubles nothing."""

import hashlib
import json
import re
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mlflow.entities import Metric, Param, Run, RunTag

from tsforecast.tracking.connection import connect, open_experiment, tagged_runs
from tsforecast.tracking.destination import VIEW_TAG, Destination, checkpoint, is_local, logged_at

MODEL_TAG = "tsforecast.model"
_PARENT_TAG = "mlflow.parentRunId"
_DESCRIPTION_TAG = "mlflow.note.content"
_DESCRIPTION_DIGEST_TAG = "tsforecast.description"  # tells whether the user has rewritten it
_DIGEST_TAG = "tsforecast.result"  # written last, so it also marks the run as complete
_SUPERSEDED_TAG = "tsforecast.superseded_by"
_SCORES_ONLY = ".scores"  # ends the digest of a run that was logged without its private part

# Within MLflow's limits, for any database behind it.
_MOST_PARAMS = 500
_MOST_KEY_CHARACTERS = 200
_MOST_PARAM_CHARACTERS = 500
_MOST_TAG_CHARACTERS = 5000

SECONDS_A_STEP = 6  # for a few requests to a distant server
BYTES_A_SECOND = 2e5  # on a slow line
_REQUESTS_AT_ONCE = 4  # hides a server's distance; a database gets one writer

_MARKDOWN = re.compile(
    r"[\\`*\[\]<>&#|~$@]"
    r"|(?<![^\W_])_|_(?![^\W_])"  # an underscore, unless it is inside a word
    r"|:(?=\S)|(?<=[wW]{3})\."  # these make links and emoji
    r"|^[-+=]|(?<=\d)[.)](?= )"  # these start lists
)


class CurvePoint(NamedTuple):
    key: str
    value: float
    step: int
    milliseconds: int = 0
    """After the start of the run."""


@dataclass
class Private:
    """The part of a run that may show data, ids or paths. Only some stores get it.

    Its name, key, parameters and metrics replace those of the `RunSpec`. The rest adds to it.
    """

    name: str | None = None
    key: str | None = None
    params: Mapping[str, Any] | None = None
    metrics: Mapping[str, float] | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    paragraphs: Sequence[str] = ()
    """Of the description, in Markdown."""
    attach: Callable[[Run], Mapping[str, str]] | None = None
    """Logs the run's files, and returns further tags."""


@dataclass
class RunSpec:
    """What a run should hold. Outside `private`, that is only hyperparameters and scores."""

    name: str
    key: str = ""
    """Tells a child from its siblings. The parent has none."""
    digest: str = ""
    """Changes when the run's results do."""
    status: str = "FINISHED"
    params: Mapping[str, Any] = field(default_factory=dict)
    metrics: Mapping[str, float] = field(default_factory=dict)
    curve: Sequence[CurvePoint] = ()
    tags: Mapping[str, str] = field(default_factory=dict)
    paragraphs: Sequence[str] = ()
    start_time: int | None = None
    end_time: int | None = None
    can_be_extended: bool = True
    """Whether a run that holds earlier results may take these, if its parameters still fit."""
    private: Private = field(default_factory=Private)


def digest_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def as_markdown(text: str) -> str:
    """A paragraph that shows the text as it is. MLflow's renderer knows few backslash escapes."""
    return _MARKDOWN.sub(lambda found: f"&#{ord(found[0])};", " ".join(text.split()))


def valid_key(text: str) -> str:
    return re.sub(r"[^\w.-]", "_", text).strip(".")[:_MOST_KEY_CHARACTERS] or "_"


def with_valid_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that differ only in characters which MLflow refuses are told apart by a number."""
    valid: dict[str, Any] = {}
    for index, (text, value) in enumerate(values.items()):
        key = valid_key(text)
        valid[f"{key}_{index}" if key in valid else key] = value
    return valid


class RunWriter:
    """One parent run and its children.

    MLflow's parameters cannot change. A run that cannot take its new results is kept, tagged as
    superseded, and followed by a new one.

    Args:
        destination: Where to log.
        family: The tag that all of these runs have, and its value.
        key_tag: The tag that holds a child's key.
        allow: Called before each step, with the seconds that it should take.
    """

    def __init__(
        self,
        destination: Destination,
        family: tuple[str, str],
        key_tag: str,
        allow: Callable[[float], None],
    ) -> None:
        self._uri = destination.uri
        self._family = family
        self._key_tag = key_tag
        self._allow = allow
        self.client = connect(self._uri, allow)
        experiment = open_experiment(self.client, self._uri, destination.experiment)
        self._experiment_id = experiment.experiment_id
        # A database file may keep its artifacts elsewhere, such as in a bucket.
        is_private_store = is_local(self._uri) and is_local(experiment.artifact_location)
        self._takes_private = is_private_store or destination.upload_data
        self.concurrency = _REQUESTS_AT_ONCE if self._uri.startswith("http") else 1
        self._pool = ThreadPoolExecutor(self.concurrency)
        self._runs: dict[str, Run] = {}  # by key, as they were when found or created
        self._written: dict[str, tuple[str, str]] = {}  # by run id: the digest and the parent's id
        self._status_lock = threading.Lock()
        self._running_parent: str | None = None
        self._model_uri: str | None = None
        for run in tagged_runs(self.client, self._experiment_id, *family, allow):
            if _SUPERSEDED_TAG not in run.data.tags:
                self._runs.setdefault(run.data.tags.get(key_tag, ""), run)

    def has(self, spec: RunSpec) -> bool:
        return self._find(spec) is not None

    def start_parent(self, spec: RunSpec) -> None:
        """Show the parent as running, so that children can be logged before it has results."""
        parent = self._find(spec)
        if parent is None:
            self._create(spec)
        elif parent.info.status != "FINISHED":
            with self._status_lock:
                self.client.update_run(parent.info.run_id, status="RUNNING")
                self._running_parent = parent.info.run_id

    def upsert_parent(self, spec: RunSpec) -> dict[str, Any]:
        """Write the parent's results, and return where it is."""
        self._allow(SECONDS_A_STEP)
        if "" in self._runs:  # its user may have edited it during the search
            self._runs[""] = self.client.get_run(self._parent_id)
        self._model_uri = self._upsert(spec).get(MODEL_TAG) or None
        self._running_parent = None
        return self.where()

    def upsert_children(self, specs: Iterable[RunSpec]) -> None:
        list(self._pool.map(self._upsert, specs))

    def where(self) -> dict[str, Any]:
        """Where the parent is, and what it was given, as the run's folder records that."""
        where = logged_at(self._uri, self._experiment_id, self._parent_id)
        has_private = self._takes_private or self._holds_private(self._runs[""])
        return where | {"model_uri": self._model_uri, "scores_only": not has_private}

    def upload(self, run: Run, file: Path, subfolder: str | None = None) -> None:
        self._allow(SECONDS_A_STEP + file.stat().st_size / BYTES_A_SECOND)
        self.client.log_artifact(run.info.run_id, str(file), subfolder)

    def save_view(self, metrics: Iterable[str], params: Iterable[str], **order: object) -> None:
        """By itself, MLflow's table of runs shows neither scores nor parameters."""
        columns = [f"metrics.`{valid_key(key)}`" for key in metrics]
        columns += [f"params.`{valid_key(key)}`" for key in params]
        self._allow(SECONDS_A_STEP)
        view = json.dumps({**order, "selectedColumns": columns})
        self.client.set_experiment_tag(self._experiment_id, VIEW_TAG, view)

    def fail_parent(self) -> dict[str, Any]:
        """Mark the parent as failed, and return where it is."""
        self._allow(SECONDS_A_STEP)
        self.client.set_terminated(self._parent_id, "FAILED")
        self._running_parent = None
        return self.where()

    def close(self) -> None:
        checkpoint(self._uri)

    def abandon(self, status: str) -> None:
        """Leave no run RUNNING. Call it from any thread, just before the process ends."""
        self._status_lock.acquire()  # never released, so that no parent is started after this
        if self._running_parent:
            self.client.set_terminated(self._running_parent, status)
        self._pool.shutdown(cancel_futures=True)
        self.close()

    @property
    def _parent_id(self) -> str:
        return str(self._runs[""].info.run_id)

    def _find(self, spec: RunSpec) -> Run | None:
        """Under either key, since an earlier call may have had another `upload_data`."""
        return self._runs.get(spec.private.key or spec.key) or self._runs.get(spec.key)

    def _private(self, spec: RunSpec) -> Private:
        """All that is written of `spec.private` passes through here."""
        return spec.private if self._takes_private else Private()

    def _upsert(self, spec: RunSpec) -> Mapping[str, str]:
        """Create the run, or add what it lacks. Returns its tags."""
        self._allow(0)
        run = self._find(spec)
        digest = spec.digest if self._takes_private else spec.digest + _SCORES_ONLY
        if run and self._is_complete(run, spec, digest):
            self._move_to_parent(run, spec)
            return dict(run.data.tags)
        if run is None or not self._can_update(run, spec):
            run = self._replace(run, spec)
        self._move_to_parent(run, spec)
        run_id = run.info.run_id
        attach = self._private(spec).attach
        tags = self._tags(run, spec)
        params = [Param(*pair) for pair in self._params(spec).items()]
        if not attach:
            tags[_DIGEST_TAG] = digest
        self._allow(0 if spec.key else 2 * SECONDS_A_STEP)  # a parent's batch may be split
        self.client.log_batch(run_id, self._metrics(run, spec), params, _run_tags(tags))
        if attach:
            tags = {**attach(run), _DIGEST_TAG: digest}
            self._allow(SECONDS_A_STEP)
            self.client.log_batch(run_id, tags=_run_tags(tags))
        self._allow(0)
        self.client.set_terminated(run_id, spec.status, spec.end_time)
        self._written[run_id] = (digest, self._parent_id)
        return tags

    def _is_complete(self, run: Run, spec: RunSpec, digest: str) -> bool:
        if run.info.run_id in self._written:
            return self._written[run.info.run_id][0] == digest
        has_results = run.data.tags.get(_DIGEST_TAG) in (spec.digest, digest)
        return has_results and run.info.status == spec.status

    def _can_update(self, run: Run, spec: RunSpec) -> bool:
        logged_digest = run.data.tags.get(_DIGEST_TAG, spec.digest).removesuffix(_SCORES_ONLY)
        if logged_digest != spec.digest and not spec.can_be_extended:
            return False
        if spec.key and run.info.status not in ("RUNNING", spec.status):
            return False  # it was run again, with another outcome
        if not spec.key and self._holds_private(run) and not self._takes_private:
            return False  # its files would stay beside scores that are not theirs
        params = self._params(spec)
        for key, value in run.data.params.items():
            is_former_member = key.startswith("ensemble.") and key not in params
            if is_former_member or params.get(key, value) != value:
                return False
        return True

    @staticmethod
    def _holds_private(run: Run) -> bool:
        return not run.data.tags.get(_DIGEST_TAG, _SCORES_ONLY).endswith(_SCORES_ONLY)

    def _replace(self, old: Run | None, spec: RunSpec) -> Run:
        was_running = old and old.info.status == "RUNNING"
        new = self._create(spec)
        if old:
            self.client.set_tag(old.info.run_id, _SUPERSEDED_TAG, new.info.run_id)
            if was_running:
                self.client.set_terminated(old.info.run_id, "KILLED")
        return new

    def _create(self, spec: RunSpec) -> Run:
        private = self._private(spec)
        name = (private.name or spec.name)[:_MOST_KEY_CHARACTERS]
        tags = dict([self._family])
        if spec.key:
            tags |= {self._key_tag: private.key or spec.key, _PARENT_TAG: self._parent_id}
            run = self.client.create_run(self._experiment_id, spec.start_time, tags, name)
        else:
            with self._status_lock:
                run = self.client.create_run(self._experiment_id, spec.start_time, tags, name)
                self._running_parent = run.info.run_id
        self._runs[spec.private.key or spec.key] = run
        return run

    def _move_to_parent(self, run: Run, spec: RunSpec) -> None:
        """Move a child from a superseded parent to the present one."""
        written = self._written.get(run.info.run_id)
        parent_id = written[1] if written else run.data.tags.get(_PARENT_TAG)
        if spec.key and parent_id != self._parent_id:
            self.client.set_tag(run.info.run_id, _PARENT_TAG, self._parent_id)

    def _params(self, spec: RunSpec) -> dict[str, str]:
        params = with_valid_keys(self._private(spec).params or spec.params)
        keys = list(params)[:_MOST_PARAMS]
        return {key: str(params[key])[:_MOST_PARAM_CHARACTERS] for key in keys}

    def _metrics(self, run: Run, spec: RunSpec) -> list[Metric]:
        """The values and the points of curves that the run lacks."""
        logged = run.data.metrics
        now = spec.end_time or int(time.time() * 1000)
        values = with_valid_keys(self._private(spec).metrics or spec.metrics).items()
        metrics = [Metric(key, value, now, 0) for key, value in values if logged.get(key) != value]
        logged_points = {
            (key, point.step)
            for key in logged.keys() & {point.key for point in spec.curve}
            for point in self.client.get_metric_history(run.info.run_id, key)
        }
        for key, value, step, milliseconds in spec.curve:
            if (key, step) not in logged_points:
                metrics.append(Metric(key, value, run.info.start_time + milliseconds, step))
        return metrics

    def _tags(self, run: Run, spec: RunSpec) -> dict[str, str]:
        """With the description, unless the user has written another."""
        private = self._private(spec)
        tags = with_valid_keys({**spec.tags, **private.tags})
        description = "\n\n".join([*spec.paragraphs, *private.paragraphs])[:_MOST_TAG_CHARACTERS]
        logged = run.data.tags.get(_DESCRIPTION_TAG)
        is_ours = logged is None or digest_of(logged) == run.data.tags.get(_DESCRIPTION_DIGEST_TAG)
        if is_ours and (description or logged):
            tags[_DESCRIPTION_TAG] = description
            tags[_DESCRIPTION_DIGEST_TAG] = digest_of(description)
        return tags


def _run_tags(tags: Mapping[str, str]) -> list[RunTag]:
    return [RunTag(key, text[:_MOST_TAG_CHARACTERS]) for key, text in tags.items()]
