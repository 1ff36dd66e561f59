"""Finds keys that a study sets, but that its other keys leave without any effect."""

from collections.abc import Iterator
from operator import attrgetter

from tsforecast.config.keys import Keys
from tsforecast.config.parser import Config
from tsforecast.space.tree import Branch


def unused_keys(config: Config) -> Iterator[str]:
    """A warning for each key that the study sets, but that its other keys leave without effect.

    They are no errors, because a stored study lists every key.
    """
    validation = config.keys.validation
    ensemble = config.keys.ensemble
    scheme = validation.scheme
    has_members = ensemble.top > 1 or bool(ensemble.partners) or ensemble.per_family
    has_families = isinstance(config.model, Branch)
    # For each key, whether it has an effect, and what it needs to have one.
    rules = {
        "validation.folds": (scheme == "kfold", "scheme: kfold"),
        "validation.fit_fraction": (scheme == "in_sample", "scheme: in_sample"),
        "ensemble.per_series": (ensemble.method == "stacked", "method: stacked"),
        "ensemble.partner_share": (bool(ensemble.partners), "ensemble.partners"),
        "ensemble.method": (has_members, "ensemble.top above 1, or ensemble.partners"),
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
