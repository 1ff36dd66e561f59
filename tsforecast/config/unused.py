"""Finds keys that a study sets, but that its other keys leave without any effect."""

from collections.abc import Iterator

from pydantic import BaseModel

from tsforecast.config.parser import Config
from tsforecast.space.tree import Branch


def unused_keys(config: Config) -> Iterator[str]:
    """A sentence for each. They are no errors, because a stored study lists every key."""
    validation, ensemble = config.keys.validation, config.keys.ensemble
    scheme = validation.scheme
    rules: list[tuple[str, BaseModel, str, bool, str]] = [
        ("validation", validation, "folds", scheme == "kfold", "scheme: kfold"),
        ("validation", validation, "fit_fraction", scheme == "in_sample", "scheme: in_sample"),
        ("ensemble", ensemble, "per_series", ensemble.method == "stacked", "method: stacked"),
        ("ensemble", ensemble, "partner_share", bool(ensemble.partners), "ensemble.partners"),
        (
            "ensemble",
            ensemble,
            "method",
            ensemble.top > 1 or bool(ensemble.partners) or ensemble.per_family,
            "ensemble.top above 1, or ensemble.partners",
        ),
        (
            "ensemble",
            ensemble,
            "per_family",
            isinstance(config.model, Branch),
            "a model that is a choice between models",
        ),
    ]
    for name, section, key, has_effect, needs in rules:
        if not has_effect and getattr(section, key) != type(section).model_fields[key].default:
            yield f"{name}.{key} has no effect without {needs}. Add that, or remove the key."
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
