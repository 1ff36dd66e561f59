"""Checks a study's keys, as far as that is possible without reading its data."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast.config.document import Document, StudyError
from tsforecast.config.keys import Budget, Keys, dotted_keys
from tsforecast.config.mistakes import Mistakes
from tsforecast.config.objectives import Objective, parse_objectives
from tsforecast.config.tracking import absolute_uri, tracking_keys, without_credentials
from tsforecast.data import Dataset, load
from tsforecast.data.files.folders import ParquetFolder
from tsforecast.data.files.sources import accept
from tsforecast.data.sampling import MOST_UNSAMPLED, USUAL_SAMPLE
from tsforecast.data.spec import listed
from tsforecast.evaluation.plans import COLUMN, plan_names
from tsforecast.evaluation.weights import weight_keys, weights_of
from tsforecast.health.rules import Cleaning
from tsforecast.plugin.metric import Metric
from tsforecast.plugin.model import Model
from tsforecast.plugin.strategy import Strategy
from tsforecast.space.errors import KeyPath, MissingKeyError, SettingError, at, shown
from tsforecast.space.fields import check_keys, check_section
from tsforecast.space.parser import parse_constant, parse_tree, plugin_class
from tsforecast.space.suiting import left_open
from tsforecast.space.tree import Branch, Node, PluginNode, name_of, with_training, write

_MULTIOBJECTIVE_STRATEGY = "tpe"  # the usual default can follow only one loss
_SEED_LIMIT = 2**31  # a model's seeds are below it, since LightGBM and others take no larger one


@dataclass(frozen=True)
class Config:
    """A study's checked keys, with its plugins looked up and its model trees parsed."""

    document: Document
    keys: Keys
    frame: object | None
    """Data held in memory."""
    base: Path
    """The folder that the study's paths are relative to."""
    metric: Metric
    strategy: Strategy
    budget: Budget
    model: Node
    baselines: dict[str, Node]
    partners: dict[str, Node]
    stdin: bytes | None = None
    """The data, once it has been read from standard input."""
    notes: tuple[str, ...] = ()
    """What `auto` decided, for the summary."""
    objectives: tuple[Objective, ...] = ()
    """Empty if the search optimises only the metric."""
    model_seed: int = 0
    """What the model trees give to the seeds that the user left open."""

    @property
    def name(self) -> str:
        return str(self.keys.name)

    @property
    def metrics(self) -> list[Metric]:
        """The study's metric, and those among its objectives."""
        return [self.metric, *(each.metric for each in self.objectives if each.metric is not None)]

    def model_seeds(self) -> tuple[int, ...]:
        """One for each of `search.repeats`. Hashed, so that studies with other seeds share none."""
        further = np.random.SeedSequence(self.model_seed).generate_state(self.budget.repeats - 1)
        return (self.model_seed, *(seed % _SEED_LIMIT for seed in further.tolist()))

    def seeded(self, seed: int) -> "Config":
        """The study whose model, baselines and partners get this seed."""
        return replace(
            self,
            model_seed=seed,
            model=with_training(self.model, seed),
            baselines={name: with_training(tree, seed) for name, tree in self.baselines.items()},
            partners={name: with_training(tree, seed) for name, tree in self.partners.items()},
        )

    def written(self) -> dict[str, Any]:
        """The study as plain values, with absolute paths and without credentials."""
        trees = dict.fromkeys(("metric", "objectives", "search", "model", "baselines"), True)
        keys = self.keys.model_dump(mode="json", exclude={**trees, "ensemble": {"partners"}})
        keys["data"] = self.keys.data.written()
        if keys["data"].get("path", "-") != "-":
            keys["data"]["path"] = self.absolute(keys["data"]["path"])
        uri = keys["tracking"]["uri"]
        if uri:
            keys["tracking"]["uri"] = without_credentials(absolute_uri(uri, self.base))
        keys["ensemble"]["partners"] = [_written(tree) for tree in self.partners.values()]
        strategy = write(self.strategy)
        budget = self.budget.model_dump(mode="json")
        budget["start"] = [self.absolute(s) if isinstance(s, str) else s for s in budget["start"]]
        keys |= {
            "metric": _written_metric(self.metric),
            "objectives": [
                each.name if each.metric is None else _written_metric(each.metric)
                for each in self.objectives
            ],
            "search": (strategy if isinstance(strategy, dict) else {"name": strategy}) | budget,
            "model": _written(self.model),
            "baselines": [_written(tree) for tree in self.baselines.values()],
        }
        return {key: keys[key] for key in Keys.model_fields}

    @property
    def folder(self) -> ParquetFolder | None:
        """The data, if it is a folder or a Dask frame."""
        if self.frame is None:
            return ParquetFolder.at(self.keys.data.path, self.base)
        return self.frame if isinstance(self.frame, ParquetFolder) else None

    def load_data(self, future: int, usual_sample: int = USUAL_SAMPLE) -> Dataset:
        """Read the data. Known covariates must extend `future` periods past each series' end.

        Of a folder with many series only the sample is read, by default of `usual_sample` series.
        """
        sample = self._load_sample(usual_sample)
        if sample:
            return sample.with_future(future)
        data = self.keys.data
        if self.stdin is None:
            return load(data, base=self.base, source=self.frame, future=future)
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "stdin").write_bytes(self.stdin)
            return load(data.model_copy(update={"path": "stdin"}), base=Path(folder), future=future)

    def series_ids(self, dataset: Dataset) -> set[str]:
        """Those of the loaded data, and of the series that stay in a folder's files."""
        from tsforecast.data.partitions import all_ids  # pandas loads slowly

        ids = {series.id for series in dataset.series}
        if dataset.sample and dataset.sample.is_partitioned and self.folder:
            ids.update(all_ids(self.folder, dataset))
        return ids

    def _load_sample(self, usual_size: int) -> Dataset | None:
        from tsforecast.data.partitions import load_sample  # pandas loads slowly

        keys = self.keys
        size = usual_size if keys.sample is None else keys.sample
        needs_all = keys.hierarchy or keys.tuning == "each" or keys.data.series or not size
        folder = self.folder
        if needs_all or not folder:
            return None
        return load_sample(folder, keys.data, size, MOST_UNSAMPLED if keys.sample is None else 0)

    def absolute(self, path: str) -> str:
        return os.path.abspath(self.base / os.path.expanduser(path))


def _written(tree: Node) -> Any:
    return left_open(tree).written()


def _written_metric(metric: Metric) -> Any:
    """Without unset weights, so that a plain metric is only its name."""
    written = write(metric)
    for key in set(weight_keys(type(metric))) - weights_of(metric).keys():
        del written[key]
    return written["name"] if isinstance(written, dict) and len(written) == 1 else written


def parse_config(document: Document, base: Path, stdin: bytes | None = None) -> Config:
    """Pass `stdin` if standard input has been read already, since it can be read only once."""
    try:
        config = _located_parse(document, base)
    except StudyError:
        raise all_mistakes(document, base) from None
    if config.keys.data.path == "-":
        return replace(config, stdin=stdin or sys.stdin.buffer.read())
    return config


def all_mistakes(
    document: Document, base: Path, check_data: Callable[[Config], object] | None = None
) -> InputError:
    """The error for a study that has a mistake. `check_data` looks for those that need the data."""
    mistakes = Mistakes(document)
    mistakes.find(lambda rest: _located_parse(rest, base))
    if check_data:
        mistakes.find(lambda rest: check_data(_located_parse(rest, base)), reads_data=True)
    return mistakes.error()


def _located_parse(document: Document, base: Path) -> Config:
    if document.repeated:
        raise StudyError(document, document.repeated)
    with document.locating_errors():
        return _parse(document, base)


def _with_stored_meaning(keys: Keys) -> Keys:
    """Keep `data.absent` at gap in a study that was stored while that was the default."""
    # Only a stored study, with its defaults filled in, has the keys of two validation schemes.
    is_stored = {"folds", "fit_fraction"} <= keys.validation.model_fields_set
    if not is_stored or "absent" in keys.data.model_fields_set:
        return keys
    return keys.model_copy(update={"data": keys.data.model_copy(update={"absent": "gap"})})


def _misplaced_key_hint(key: str) -> str:
    keys = dotted_keys(key)
    return f"Did you mean {' or '.join(keys)}?" if keys else ""


def _parse(document: Document, base: Path) -> Config:
    given = dict(
        check_keys(document.content, Keys.model_fields, "A study", (), _misplaced_key_hint)
    )
    given = {key: value for key, value in given.items() if value is not None}
    for key, example in (("data", "{path: sales.csv}"), ("model", "lssvm")):
        if key not in given:
            problem = f"A study needs the key '{key}', such as `{key}: {example}`."
            raise MissingKeyError((), key, problem)
    given["data"], frame = _split_data(given["data"])
    given["cleaning"] = Cleaning.expand(given.get("cleaning", False))
    given["tracking"] = tracking_keys(given.get("tracking", True))
    keys = _with_stored_meaning(check_section(Keys, given, ())).with_hierarchy_as_ids()
    if frame is None and keys.data.path is None and keys.data.dataset is None:
        raise SettingError(("data",), "Give a path, or a dataset such as sunspots.")
    if any(level < 1 for level in keys.intervals):
        raise SettingError(("intervals",), "Levels are in percent, such as [80, 95].")
    if keys.sample and keys.tuning == "each":
        raise SettingError(
            ("sample",), "With tuning: each, every series has its own search. Set sample: 0."
        )
    if keys.sample == 1:
        raise SettingError(("sample",), "A sample has at least 2 series. Set 0 for all of them.")
    default = Keys.model_fields["search"].default
    if len(keys.objectives) > 1:
        default = _MULTIOBJECTIVE_STRATEGY
    strategy, budget = _split_search(given.get("search", default), default)
    metric, objectives = parse_objectives(keys, budget)
    partners = _named_trees(keys.ensemble.partners, ("ensemble", "partners"))
    for index, partner in enumerate(partners.values()):
        if partner.space().dimensions:
            raise SettingError(
                ("ensemble", "partners", index),
                "A partner is not tuned, so it takes no search range. Give one value.",
            )
    model = parse_tree(keys.model, Model, ("model",))
    baselines = _named_trees(keys.baselines, ("baselines",))
    # Every plan that the study names is read, and is a baseline.
    compared = [name for tree in baselines.values() for name in plan_names(tree)]
    used = [name for tree in (model, *partners.values()) for name in plan_names(tree)]
    plans = tuple(dict.fromkeys([*listed(keys.data.plan), *compared, *used]))
    if plans:
        keys = keys.model_copy(update={"data": keys.data.model_copy(update={"plan": plans})})
        added = [{"name": COLUMN, COLUMN: name} for name in plans if name not in compared]
        baselines = _named_trees((*keys.baselines, *added), ("baselines",))
    return Config(
        document=document,
        keys=keys,
        frame=frame,
        base=base,
        metric=metric,
        objectives=objectives,
        strategy=strategy,
        budget=budget,
        model=model,
        baselines=baselines,
        partners=partners,
    ).seeded(budget.seed % _SEED_LIMIT)


def _split_data(given: object) -> tuple[object, object | None]:
    if isinstance(given, str | os.PathLike):
        return {"path": os.fspath(given)}, None
    if isinstance(given, int | float):
        raise SettingError(("data",), f"Give a path, a data set or a frame, not {shown(given)}.")
    keys = dict(given) if isinstance(given, Mapping) else {"frame": given}
    frame = keys.pop("frame", None)
    with at(("data",)):
        return keys, None if frame is None else accept(frame)


def _split_search(given: object, default: str) -> tuple[Strategy, Budget]:
    path = ("search",)
    if isinstance(given, Strategy):
        given = {"name": type(given), **dict(given)}
    keys = {"name": default, **given} if isinstance(given, Mapping) else {"name": given}
    if hasattr(keys["name"], "sample_independent"):  # one of Optuna's samplers
        sampler = keys["name"]
        if isinstance(sampler, type):
            raise SettingError(path, f"Give the sampler as an object: {sampler.__name__}().")
        keys |= {"name": "optuna", "sampler": sampler}
    strategy = plugin_class(Strategy, keys["name"], (*path, "name"))
    check_keys(keys, ["name", *Budget.model_fields, *strategy.model_fields], "search", path)
    shared = {key: keys.pop(key) for key in Budget.model_fields if key in keys}
    budget = check_section(Budget, shared, path)
    if not isinstance(budget.start, tuple):
        budget = budget.model_copy(update={"start": (budget.start,)})
    return parse_constant(keys, Strategy, path), budget


def _named_trees(given: tuple[Any, ...], path: KeyPath) -> dict[str, Node]:
    trees: dict[str, Node] = {}
    for index, item in enumerate(given):
        tree = parse_tree(item, Model, (*path, index))
        name = name_of(tree.plugin) if isinstance(tree, PluginNode) else "choice"
        trees[f"{name}_{index + 1}" if name in trees else name] = tree
    return trees


def unused_keys(config: Config) -> Iterator[str]:
    """A warning for each key that the study sets, but that its other keys leave without effect.

    They are no errors, because a stored study lists every key.
    """
    validation = config.keys.validation
    ensemble = config.keys.ensemble
    scheme = validation.scheme
    has_members = ensemble.top != 1 or bool(ensemble.partners) or ensemble.per_family
    has_families = isinstance(config.model, Branch)
    labels = map(str, config.model.options) if isinstance(config.model, Branch) else ()
    has_options = ensemble.per_family and ensemble.priors.keys() <= set(labels)
    # For each key, whether it has an effect, and what it needs to have one.
    rules = {
        "reconciliation": (bool(config.keys.hierarchy), "a hierarchy"),
        "validation.folds": (scheme == "kfold", "scheme: kfold"),
        "validation.fit_fraction": (scheme == "in_sample", "scheme: in_sample"),
        "ensemble.per_series": (ensemble.method == "stacked", "method: stacked"),
        "ensemble.partner_share": (bool(ensemble.partners), "ensemble.partners"),
        "ensemble.method": (has_members, "ensemble.top above 1, or ensemble.partners"),
        "ensemble.priors": (has_options, "per_family, and options of those names"),
        "ensemble.per_family": (has_families, "a model that is a choice between models"),
    }
    defaults = Keys()
    for key, (has_effect, needs) in rules.items():
        value_in = attrgetter(key)
        if not has_effect and value_in(config.keys) != value_in(defaults):
            yield f"{key} has no effect without {needs}. Add that, or remove the key."
    if scheme != "rolling" and validation.window != "expanding":
        yield (
            f"validation.window applies only to the holdout and the final fit, because {scheme} "
            "validates on all rows. Use scheme: rolling to tune with it too."
        )
    if validation.horizon and validation.horizon > config.keys.horizon:
        yield (
            f"validation.horizon has no effect above the study's horizon of {config.keys.horizon}. "
            "Lower it, or raise horizon."
        )
    budget = config.budget
    if budget.trials and len(budget.start) > budget.trials:
        yield (
            f"search.start has {len(budget.start)} points, and search.trials stops the search "
            f"after {budget.trials}. Raise it to try them all."
        )
