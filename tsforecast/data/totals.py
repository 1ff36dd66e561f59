"""Series that are only the sum of the others."""

import numpy as np

from tsforecast._base.messages import option
from tsforecast.data.ordering import Ordered
from tsforecast.data.remarks import Remarks
from tsforecast.data.words import names_total

# Each one tried costs a pass over the data.
_MOST_TRIED = 3


def note_totals(every: list[Ordered], remarks: Remarks) -> None:
    if len(every) < 3:
        return
    for total in [series for series in every if names_total(series.id)][:_MOST_TRIED]:
        if _is_sum(total, [series for series in every if series is not total]):
            remarks.add(
                "{examples} is the sum of the other series, and is forecast and scored as one "
                f"more. To leave it out, list the others in {option('series')}.",
                total.id,
            )


def _is_sum(total: Ordered, others: list[Ordered]) -> bool:
    times = np.concatenate([series.times for series in others])
    values = np.nan_to_num(np.concatenate([series.values for series in others]))
    places = np.minimum(np.searchsorted(total.times, times), len(total.times) - 1)
    shared = total.times[places] == times
    sums = np.bincount(places[shared], values[shared], minlength=len(total.times))
    given = ~np.isnan(total.values) & (total.values != 0)
    # Published parts are rounded, and a few may be withheld.
    close = np.isclose(sums[given], total.values[given], rtol=0.01, atol=0)
    return bool(given.any() and close.mean() >= 0.9)
