"""Marks the objects that a saved model may hold."""

from typing import ClassVar


class Saved:
    """The base of fitted objects that can be stored in a saved model.

    To be stored, a subclass must be a dataclass that sets `saved_as` to a unique tag. It is then
    written to `model/` field by field. Its fields may hold numbers, strings, None, arrays, tuples,
    lists, dicts with string keys, registered plugins and other such dataclasses. A model that
    holds anything else is refitted when it is loaded.

    The tag and the field names are a file format: keep them, and give any new field a default.
    """

    saved_as: ClassVar[str | None] = None
