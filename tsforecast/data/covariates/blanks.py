"""Decide what a covariate's blank cells mean: no promotion that day, or a price not recorded."""

import numpy as np

from tsforecast._base.arrays import Bools, Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import quote
from tsforecast.data.cells.keywords import is_event_name, is_level_name

# The share of blank cells from which they are a way of writing, and more than a few gaps.
_COMMON_SHARE = 0.2
# The share from which a column with neither kind of name is too blank to fill without a thought.
_MOSTLY_SHARE = 0.5
# A level is seldom this far from its last reading, as a share of its size.
_LEVEL_CHANGE = 0.1
# With fewer returns to its usual state, a covariate may mark a lasting change.
_FEWEST_EVENTS = 2


def blank_is_zero(name: str, numbers: Floats, has_value: Bools) -> bool:
    """Whether a column of numbers is filled in only when something happens.

    `has_value` marks the rows of the history. Raises an InputError if the column does not tell.
    """
    blank = np.isnan(numbers)
    given = numbers[~blank]
    blank_share = blank[has_value].mean()
    if not blank_share or not len(given):
        return False
    if (given == 1).all():
        return is_event_name(name) or not is_level_name(name)
    if (zeros := int((given == 0).sum())) > 0:
        is_flag = is_event_name(name) or np.isin(given, (0, 1)).all()
        return bool(is_flag and blank[has_value].sum() > zeros)
    if is_event_name(name):
        return bool(blank_share >= _COMMON_SHARE or not np.ptp(given))
    if is_level_name(name) or blank_share < _MOSTLY_SHARE:
        return False
    if not np.ptp(given):
        return True
    if _is_sampled_level(numbers):
        return False
    raise InputError(
        f"The covariate {quote(name)} is blank in {blank_share:.0%} of the rows. If a blank means "
        "none, as for a discount, write 0 in those cells. If the last value still holds, as for a "
        "price, repeat it in them."
    )


def blank_is_usual(blank: Bools, has_value: Bools) -> bool:
    """Whether a column of text is blank so often that a time without a row would be blank too."""
    return bool(blank[has_value].mean() >= _COMMON_SHARE)


def resting_state(cells: Floats, has_categories: bool) -> float | None:
    """The cell that a covariate keeps returning to between its events, or None if it has none.

    An empty future cell takes it: the one before would make a promotion run on for ever.
    """
    given = cells[~np.isnan(cells)]
    distinct, uses = np.unique(given, return_counts=True)
    usual = float(distinct[uses.argmax()])
    can_rest = has_categories or usual == 0 or np.isin(distinct, (0, 1)).all()
    returns = (np.diff((given == usual).astype(int)) == 1).sum()
    return usual if can_rest and 2 * uses.max() > len(given) and returns >= _FEWEST_EVENTS else None


def _is_sampled_level(numbers: Floats) -> bool:
    """Whether the numbers look like readings that are taken less often than the value's."""
    rows = np.flatnonzero(~np.isnan(numbers))
    given = numbers[rows]
    changes = np.abs(np.diff(given))
    # An offer keeps its size for as long as it runs, and the same few sizes recur.
    if not np.median(changes):
        return False
    is_steady = np.median(changes) < _LEVEL_CHANGE * np.median(np.abs(given))
    pauses = np.diff(rows)
    is_periodic = np.mean(np.abs(pauses / np.median(pauses) - 1) < 0.2) > 0.8
    return bool(is_steady or (is_periodic and 2 * len(np.unique(given)) > len(given)))
