"""The parameters, metrics and tags that describe a study and its trials in MLflow."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from tsforecast.results.record import Record
from tsforecast.search.store import Logged

OWN = "tsforecast."  # starts the tags that are tsforecast's bookkeeping
STUDY, TRIAL, RESULT, MODEL = (OWN + name for name in ("study", "trial", "result", "model"))
SUPERSEDED = f"{OWN}superseded_by"
PARENT = "mlflow.parentRunId"
CURVE = "best_so_far"
_MOST_PARAMS = 500


def valid_key(text: str) -> str:
    return re.sub(r"[^\w.-]", "_", text).strip(".")[:200] or "_"


def as_params(values: Mapping[str, Any]) -> dict[str, str]:
    keys = [valid_key(key) for key in values]
    unique = [
        key if keys.index(key) == i else f"{key}_{i}" for i, key in enumerate(keys[:_MOST_PARAMS])
    ]
    return {key: str(value)[:500] for key, value in zip(unique, values.values(), strict=False)}


def validation_key(metric: str) -> str:
    return valid_key(f"validation.{metric}")


def objective_metrics(values: Mapping[str, float]) -> dict[str, float]:
    return {valid_key(f"objective.{name}"): value for name, value in values.items()}


def parent_params(result: Record, trials: list[Logged]) -> dict[str, str]:
    best = result["best"]
    params = {
        "study.metric": result["metric"],
        "study.horizon": result["horizon"],
        "study.holdout": result["holdout_size"],
        "study.strategy": result["search"]["strategy"],
    }
    if "trial" in best:  # with a search for each series, the best parameters are on child runs
        params |= best["params"] | dict(_flat(best["model"], "winner"))
    points = {f"trial {each.trial.number}": each.trial.point for each in trials if not each.series}
    for member, weight in result["ensemble"].items():
        params[f"ensemble.{member}.weight"] = f"{weight:.6g}"
        for key, value in points.get(member, {}).items():
            params[f"ensemble.{member}.params.{key}"] = value
    return as_params(params)


def parent_metrics(result: Record) -> dict[str, float]:
    values = {
        "score": result["best"]["score"],
        validation_key(result["metric"]): result["best"]["score"],
        "search_seconds": result["timing"]["search_seconds"],
    }
    values |= objective_metrics(result["best"].get("objectives", {}))
    values |= {f"holdout.{metric}": score for metric, score in result["holdout"].items()}
    values |= {f"coverage.{level}": share for level, share in result["coverage"].items()}
    for name, scores in result["baselines"].items():
        values |= {f"baseline.{name}.{metric}": score for metric, score in scores.items()}
    return {valid_key(key): value for key, value in values.items()}


def parent_tags(result: Record) -> dict[str, str]:
    verdicts = [verdict["sentence"] for verdict in result["verdicts"].values()]
    health = [f"Data health: {finding['message']}" for finding in result.get("health", ())]
    notes = filter(None, [*verdicts, result.get("verdict_caveat"), *result["leaks"], *health])
    tags = {"leaks": " ".join(result["leaks"]) or "none", "mlflow.note.content": "\n\n".join(notes)}
    tags |= result["best"].get("details", {})
    return {valid_key(key): text[:5000] for key, text in tags.items()}


def _flat(tree: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict):
        for key, value in tree.items():
            yield from _flat(value, prefix if key == "name" else f"{prefix}.{key}")
    else:
        yield prefix, tree
