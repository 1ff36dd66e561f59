"""Prediction intervals from backtest errors at each step ahead (split conformal)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtest

_MOST_OPTIMISM = 1.5
_MOST_RESCALING = 2.0
_RECENT_SEASONS, _FEWEST_RECENT = 3, 20


def error_scales(series: Series, origins: Ints) -> Floats:
    """The size of the series' changes at each origin, so that errors compare across series.

    It is the mean of the recent and the all-time mean absolute seasonal change.
    """
    values, season = series.values, series.season
    scales = np.zeros(len(origins))
    for lag in dict.fromkeys((season, 1)):
        totals = np.r_[0, np.cumsum(np.abs(values[lag:] - values[:-lag]))]
        known = np.maximum(origins - lag, 0)
        recent = np.minimum(known, max(_RECENT_SEASONS * season, _FEWEST_RECENT))
        lately = (totals[known] - totals[known - recent]) / np.maximum(recent, 1)
        scales = np.where(scales > 0, scales, (lately + totals[known] / np.maximum(known, 1)) / 2)
    return scales


def scaled_errors(series: Series, backtest: Backtest) -> Floats:
    """Absolute errors, to be multiplied by the scale at the series' end.

    That at most doubles or halves an error. A jump out of a calm would otherwise count twice:
    as a huge multiple of the old scale, and again in the new one.
    """
    scales = error_scales(series, np.r_[backtest.origins, len(series)])
    scales = scales[:-1].clip(scales[-1] / _MOST_RESCALING, scales[-1] * _MOST_RESCALING)
    return np.abs(backtest.errors(series))[scales > 0] / scales[scales > 0, None]


def outgrown(validation: Backtest, holdout: Backtest | None, season: int) -> bool:
    """Whether only the holdout's fit saw the two seasons that most models need to learn one."""
    if holdout is None or season == 1:
        return False
    return validation.trained_on < 2 * season <= holdout.trained_on


def optimism(tuned_parameters: int, validation_values: int) -> float:
    """How much larger fresh errors are than those a winner was chosen on.

    Each tuned parameter counts as one fitted to the validation values, as in Akaike's final
    prediction error.
    """
    return min(1 + tuned_parameters / max(validation_values, 1), _MOST_OPTIMISM)


@dataclass(frozen=True)
class Intervals(Saved):
    saved_as = "intervals"

    levels: tuple[float, ...]
    widths: Floats
    """Half-widths in units of `error_scales`: a row for each level, a column for each step."""
    parametric: tuple[float, ...]
    """The levels that had too few errors at some step."""

    @classmethod
    def learn(cls, errors: Sequence[Floats], levels: Sequence[float], horizon: int) -> "Intervals":
        """From blocks of scaled absolute errors, with a column for each step."""
        table = np.vstack([np.empty((0, horizon)), *(_to_steps(e, horizon) for e in errors)])
        widths, parametric = np.empty((len(levels), horizon)), []
        for row, level in enumerate(levels):
            for step in range(horizon):
                known = np.sort(table[~np.isnan(table[:, step]), step])
                rank = int(np.ceil((len(known) + 1) * level / 100))
                if rank <= len(known):
                    widths[row, step] = known[rank - 1]
                else:
                    widths[row, step] = _student_width(table, step, level)
                    parametric.append(level)
        return cls(tuple(levels), np.maximum.accumulate(widths), tuple(dict.fromkeys(parametric)))

    def bounds(self, forecasts: Floats, scales: Floats) -> dict[str, Floats]:
        """`lo_80`, `hi_80` and so on, for forecasts with a row for each scale."""
        widths = _to_steps(self.widths, forecasts.shape[1])
        bounds = {}
        for level, width in zip(self.levels, widths, strict=True):
            bounds[f"lo_{level:g}"] = forecasts - scales[:, None] * width
            bounds[f"hi_{level:g}"] = forecasts + scales[:, None] * width
        return bounds


def _to_steps(sizes: Floats, horizon: int) -> Floats:
    """Beyond the steps that were backtested, errors are taken to grow like a random walk's."""
    known, steps = sizes.shape[1], np.arange(horizon)
    return np.asarray(
        sizes[:, np.minimum(steps, known - 1)] * np.sqrt(np.maximum((steps + 1) / known, 1))
    )


def _student_width(table: Floats, step: int, level: float) -> float:
    from scipy.special import stdtrit

    # Neighbouring steps steady the spread, though they add few degrees of freedom.
    reach = min(2, step, table.shape[1] - 1 - step)
    nearby = table[:, step - reach : step + reach + 1]
    rows = int((~np.isnan(nearby)).any(axis=1).sum())
    if rows == 0:
        return float(stdtrit(4, 0.5 + level / 200) * np.sqrt(np.pi / 2 * (step + 1)))
    return float(stdtrit(rows + 1, 0.5 + level / 200) * np.sqrt(np.nanmean(nearby**2)))
