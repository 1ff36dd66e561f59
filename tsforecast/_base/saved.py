"""Marks the objects that a saved model may hold."""

from typing import ClassVar


class Saved:
    """Base of everything that fitting produces.

    A dataclass that sets `saved_as` to a unique, stable tag is written to `model/` field by
    field. Its fields may hold numbers, strings, None, arrays, tuples, lists, dicts with string
    keys, registered plugins and other such dataclasses. The tag and the field names are a file
    format: add fields only with defaults. A model that holds anything else is refitted on load.
    """

    saved_as: ClassVar[str | None] = None
