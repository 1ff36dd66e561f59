"""Keeps a folder's trials when a study's ranges are widened or its start points change."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from tsforecast._base.messages import count
from tsforecast.config.parser import Config
from tsforecast.search.job import Job
from tsforecast.search.store import KEPT, MAIN, PRIOR, Store


def validation_digest(job: Job) -> str:
    """Of the series, origins and windows that trials are scored on.

    They depend on the ranges: a model that needs more values leaves a short series fewer origins.
    """
    plans = [(index, plan) for index in job.scored if (plan := job.validation_plan(index))]
    outline = [(index, plan.origins.tolist(), plan.window) for index, plan in plans]
    return hashlib.sha256(ascii(outline).encode()).hexdigest()[:16]


def prior_facts(store: Store) -> dict[str, dict[str, int]]:
    """What makes all the model's stored trials the prior of its searches."""
    prior, kept = store.get(PRIOR) or {}, Counter[str]()
    for logged in store.main_trials():
        label = f"{MAIN}/{logged.series}" if logged.series else MAIN
        prior[label] = max(prior.get(label, 0), logged.trial.number + 1)
        kept[label] += 1
    return {PRIOR: prior, KEPT: kept}


def with_trials_for_kept(config: Config, job: Job, store: Store) -> Config:
    """For a study that leaves `search.trials` open: the default number, besides those kept."""
    if not (kept := store.get(KEPT)):
        return config
    spaces = (tree.space() for tree in job.trees.values())
    defaults = [config.strategy.default_trials(space) for space in spaces if space.dimensions]
    trials = max(kept.values()) + max(defaults, default=1)
    return replace(config, budget=config.budget.model_copy(update={"trials": trials}))


def kept_notes(store: Store, trials: int, reasons: Sequence[str]) -> Iterator[str]:
    """`trials` is how many the model's searches have now, and `reasons` are why they stopped."""
    if not (kept := sum((store.get(KEPT) or {}).values())):
        return
    yield (
        f"The search carried on from {count(kept, 'trial')} that ran before a range was widened or "
        "search.start changed."
    )
    spent = [key for key in ("search.trials", "search.seconds") if key in " ".join(reasons)]
    if trials == kept and spent:
        yield (
            f"No trial has run since, because those trials use up {spent[0]}. Raise it to search "
            "the wider ranges."
        )
