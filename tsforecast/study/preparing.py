"""Loads a study's data, settles its defaults, and finds every mistake before the first trial."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tsforecast.config.defaults import settle_layout, takes_scheme
from tsforecast.config.parser import Spec
from tsforecast.data import Dataset, load
from tsforecast.evaluation.splits import Layout
from tsforecast.plugin.model import Model
from tsforecast.plugin.ranges import Point, Space
from tsforecast.results.folder import read_result
from tsforecast.search.job import Job
from tsforecast.space.errors import SettingError, at
from tsforecast.space.fields import check_keys
from tsforecast.space.parser import parse_tree
from tsforecast.space.tree import Node

MODEL = "model"
_TRIAL_SECONDS = 120


@dataclass(frozen=True)
class Prepared:
    spec: Spec
    """With every default settled."""
    dataset: Dataset
    job: Job
    validated: list[int]
    """The series that trials are scored on."""
    starts: list[Point]


def baseline_key(name: str) -> str:
    return f"baseline {name}"


def partner_key(name: str) -> str:
    return f"partner {name}"


def load_data(spec: Spec, future: int) -> Dataset:
    data = spec.keys.data
    if spec.stdin is None:
        return load(data, base=spec.base, source=spec.frame, future=future)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "stdin").write_bytes(spec.stdin)
        return load(data.model_copy(update={"path": "stdin"}), base=Path(folder), future=future)


def prepare(spec: Spec) -> Prepared:
    keys = spec.keys
    with at(("data",)):
        dataset = load_data(spec, future=keys.horizon + keys.validation.gap)
    layout = settle_layout(spec, dataset.series)
    yardsticks = _yardsticks(dataset, layout)
    spec = replace(spec, baselines=_with_yardsticks(spec.baselines, yardsticks))
    trees = {MODEL: spec.model}
    trees |= {baseline_key(name): tree for name, tree in spec.baselines.items()}
    trees |= {partner_key(name): tree for name, tree in spec.partners.items()}
    protocol = keys.validation.scheme != "rolling"
    job = Job(
        collection=dataset.series,
        layout=layout,
        metric=spec.metric,
        nonnegative=keys.nonnegative,
        trees=trees,
        by_protocol=frozenset(
            k for k, t in trees.items() if protocol and takes_scheme(t, keys.validation)
        ),
        fallbacks=tuple(tree.build({}) for tree in reversed(yardsticks.values())),
    )
    space = spec.model.space()
    starts = [_start_point(spec, given, space, i) for i, given in enumerate(spec.budget.start)]
    spaces = [own for tree in trees.values() if (own := tree.space()).dimensions]
    with at(("search",)):
        for own in spaces:
            spec.strategy.start(own, spec.budget.seed)
    settled_budget = {
        "trials": spec.budget.trials or max(map(spec.strategy.default_trials, spaces), default=1),
        "trial_seconds": spec.budget.trial_seconds or float(_TRIAL_SECONDS + len(dataset.series)),
        "start": tuple(starts),
    }
    settled_keys = {"holdout": layout.holdout, "validation": layout.validation}
    spec = replace(
        spec,
        keys=keys.model_copy(update=settled_keys),
        budget=spec.budget.model_copy(update=settled_budget),
    )
    return Prepared(spec, dataset, job, _validated_series(replace(job)), starts)


def _yardsticks(dataset: Dataset, layout: Layout) -> dict[str, Node]:
    season, window = dataset.series[0].season, layout.validation.window
    longest = max(len(series) for series in dataset.series) - layout.holdout
    plan = layout.final_plan(longest + layout.holdout)
    seasonal = 1 < season <= min(longest, longest if window == "expanding" else plan.window or 0)
    names = ["naive", "seasonal_naive"] if seasonal else ["naive"]
    return {name: parse_tree(name, Model, ("baselines",)) for name in names}


def _with_yardsticks(given: dict[str, Node], yardsticks: dict[str, Node]) -> dict[str, Node]:
    """The plain yardsticks keep their names; a variant of one that the study lists is renamed."""
    baselines = dict(yardsticks)
    for index, (name, tree) in enumerate(given.items()):
        if tree not in yardsticks.values():
            baselines[f"{name}_{index + 1}" if name in baselines else name] = tree
    return baselines


def _start_point(spec: Spec, given: Point | str, space: Space, index: int) -> Point:
    path = ("search", "start", index)
    with at(path):
        if isinstance(given, str):
            given = dict(read_result(Path(spec.absolute(given)))["best"]["params"])
        check_keys(given, (d.name for d in space.dimensions), "The space", path)
        middle = {d.name: d.distribution.from_unit(0.5) for d in space.dimensions}
        return space.checked(middle | given)


def _validated_series(job: Job) -> list[int]:
    validated, varied = [], []
    for index, series in job.searched.items():
        plan = job.validation_plan(index)
        if plan is None:
            continue
        naive = job.validate(job.fallbacks[-1], index, plan)
        with at(("metric",)):
            if naive.score(series, job.metric) is None:
                continue
        validated.append(index)
        if np.ptp(series.values) > 0:
            varied.append(index)
    if not validated:
        raise SettingError(
            ("validation",), "Every value that validation would score is a gap. Raise origins."
        )
    return varied or validated
