"""`Schema`: what was decided in reading a table, which a saved model keeps for newer data."""

from dataclasses import dataclass

from tsforecast._base.saved import Saved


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
