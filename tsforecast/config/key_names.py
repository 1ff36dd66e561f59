"""Finds a key in the sections of a study, for a user who gave it in the wrong place."""

from collections.abc import Iterator

from pydantic import BaseModel

from tsforecast.config.keys import Budget, Keys


def dotted_keys(name: str) -> list[str]:
    """The keys of this name, such as ["search.trials"] for "trials". A top-level one wins."""
    if name in Keys.model_fields:
        return [name]
    every = (*_below(Budget, "search."), *_below(Keys, ""))
    return [key for key in every if key.rpartition(".")[2] == name]


def _below(section: type[BaseModel], prefix: str) -> Iterator[str]:
    for key, info in section.model_fields.items():
        yield prefix + key
        if isinstance(info.default, BaseModel):
            yield from _below(type(info.default), f"{prefix}{key}.")
