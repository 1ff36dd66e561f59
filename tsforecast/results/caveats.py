"""Notes on series whose forecasts, scores or intervals mean less than they seem to."""

from collections.abc import Iterator

import numpy as np

from tsforecast._base.messages import names
from tsforecast.study.preparing import Prepared


def caveats(prepared: Prepared) -> Iterator[str]:
    collection, layout = prepared.job.collection, prepared.job.layout
    if still := [series.id for series in collection if np.ptp(series.values) == 0]:
        yield f"Series {names(still)}: the value never changed, so the intervals have no width."
    if unscored := [series.id for series in collection if len(series) <= layout.holdout]:
        yield f"Series {names(unscored)}: too short for the holdout, and left out of its scores."
    latest = max(series.clock[-1] for series in collection)
    if early := [series.id for series in collection if series.clock[-1] < latest]:
        yield (
            f"Series {names(early)}: the data ends before the latest time in the file, and each "
            "forecast starts from its own series' end."
        )
    season, longest = collection[0].season, max(map(len, collection))
    last_plan = layout.holdout_plan(longest) or layout.validation_plan(longest)
    if season > 1 and last_plan and last_plan.origins[0] < 2 * season <= longest:
        yield (
            "The backtests start from less than two seasons, too little for most models to learn "
            "one. The scores are likely too harsh, and the intervals too wide."
        )
