"""`Schema`: what was decided in reading a table, which a saved model keeps for newer data."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from tsforecast._base.saved import Saved

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""


@dataclass(frozen=True)
class Schema(Saved):
    """The roles and formats of a table's columns. Covariates and calendars describe themselves."""

    saved_as = "schema"

    layout: str = ""
    time: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    id: tuple[str, ...] = ()
    read_as: str = ""
    """How the times were read, such as "day first"."""
    time_numbers: tuple[float, ...] = ()
    """Some of the time column's cells, if they are numbers. One alone may not show its meaning."""
    decimal: str = ""
    """Empty if no number had a decimal or thousands mark."""
    separator: str | None = None
    """Of delimited text; empty for other sources, and None if it was not recorded."""
    zone: str = ""
    """The times' zone, or their UTC offset if they state just one, such as "+02:00"."""
    averages_covariates: bool = False
    """Whether rows that are summed or averaged give their mean covariates, and not the last's."""
    omits_zeros: bool = False
    """Whether a time without a row was read as zero."""

    @classmethod
    def from_notes(cls, notes: Sequence[str]) -> Self:
        """For a model of format 1, which kept these decisions only as sentences for the user."""
        text = "\n".join(notes)

        def columns(role: str) -> tuple[str, ...]:
            found = re.search(rf"\b{role}: ((?:(?:{_QUOTED})(?:, )?)+)(?! and)", text)
            return tuple(map(ast.literal_eval, re.findall(_QUOTED, found[1]))) if found else ()

        read_as = re.search(r"^(?:Time:|Each row is a series).*?, read (.*?)\.(?: |$)", text, re.M)
        mark = re.search(r"^Took '([.,])' in .* as (the decimal|a thousands) mark", text, re.M)
        decimal = "," if re.search(r"^The decimal mark of .* is a comma", text, re.M) else ""
        if mark and not decimal:
            decimal = "." if (mark[1] == ".") == (mark[2] == "the decimal") else ","
        return cls(
            layout="rows" if "Each row is a series" in text else "",
            time=columns("Time"),
            value=columns("Value"),
            id=columns("Id"),
            read_as=read_as[1] if read_as else "",
            decimal=decimal,
        )
