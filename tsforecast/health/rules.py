"""The study keys `cleaning` and `bounds`, as a saved model keeps them, and headers' units."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from tsforecast._base.saved import Saved


class Cleaning(BaseModel):
    """The keys of `cleaning`: which findings on the data's health are treated."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    outliers: bool = Field(
        False, description="Replace one-off spikes and dips, and a disruption that is over."
    )
    last_value: bool = Field(
        False,
        description="Replace a last value that is far outside the pattern, as that of an "
        "unfinished period is, and widen the intervals in case it is real.",
    )
    launch: bool = Field(False, description="Drop the zeros before a series starts.")
    closures: bool = Field(False, description="Treat an unusual run of zeros as missing values.")
    gaps: bool = Field(
        False, description="Fill a gap of three or more values by the season, rather than flat."
    )
    discontinued: bool = Field(
        False, description="Forecast zero for a series that ends in an unusual run of zeros."
    )
    structural_zeros: bool = Field(
        False,
        description="Forecast zero where the period of the season, or a known flag, has always "
        "meant zero.",
    )
    limits: bool = Field(
        False,
        description="Keep a running total from falling, a percentage from passing 100, and "
        "forecasts from passing a highest value that was hit again and again. Keep the floor of "
        "`nonnegative` in spite of rare returns.",
    )
    explosions: bool = Field(
        False, description="Give no weight to a member whose forecast is far outside all history."
    )

    @classmethod
    def expand(cls, given: object) -> object:
        """`cleaning: true` and `cleaning: false` stand for all of the keys."""
        return dict.fromkeys(cls.model_fields, given) if isinstance(given, bool) else given

    def switched_on(self) -> tuple[str, ...]:
        return tuple(name for name, on in self if on)


def _ascending(bounds: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    low, high = bounds
    if low is not None and high is not None and low >= high:
        raise ValueError("The lower bound must be below the upper one, as in [0, 100]")
    return bounds


Bounds = Annotated[tuple[float | None, float | None], AfterValidator(_ascending)]


@dataclass(frozen=True)
class Rules(Saved):
    """How a study treats its series. The default changes nothing."""

    saved_as = "health_rules"

    treatments: tuple[str, ...] = ()
    """The keys of `cleaning` that are on. Since format 3, two bring another treatment."""
    bounds: tuple[float | None, float | None] | None = None
    nonnegative: bool = False
    percent: tuple[str, ...] = ()
    """The ids of the series whose values carried percent signs."""
    skips_gaps: bool = False
    """Whether noise is measured without filled values. Earlier releases counted them as calm."""
    value_headers: tuple[str, ...] | None = None
    """Of the data's value columns. None in a model of an earlier release, which read the ids."""
    has_id_column: bool = False
    heeds_covariates: bool = False
    """Whether intervals allow for a covariate's new values, and for a flag that ends a closure."""

    @classmethod
    def of(
        cls,
        cleaning: Cleaning,
        bounds: Bounds | None,
        nonnegative: bool,
        percent: tuple[str, ...],
        value_headers: tuple[str, ...],
        has_id_column: bool,
    ) -> Self:
        """From a study's keys and its data. A lower bound takes the place of the floor at zero."""
        has_floor = bounds is not None and bounds[0] is not None
        disruptions = ("disruptions",) if cleaning.outliers else ()
        capacity = ("capacity",) if cleaning.limits else ()
        return cls(
            treatments=cleaning.switched_on() + disruptions + capacity,
            bounds=bounds,
            nonnegative=nonnegative and not has_floor,
            percent=percent,
            skips_gaps=True,
            value_headers=value_headers,
            has_id_column=has_id_column,
            heeds_covariates=True,
        )

    @property
    def range(self) -> tuple[float, float]:
        """The bounds, with infinity for one that is not set."""
        low, high = self.bounds or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    def header_of(self, series_id: str) -> str:
        """The words above a series' values that may tell their unit. The series may be new."""
        headers = self.value_headers
        if headers is None:
            return series_id
        if not headers:  # the columns are times
            return ""
        if not self.has_id_column:
            return _without_product_words(series_id, is_an_id=len(headers) > 1)
        if len(headers) > 1:  # the id then ends with its column's header
            headers = tuple(header for header in headers if series_id.endswith(f"/{header}"))
        return _without_product_words(max(headers, key=len, default=""), is_an_id=False)


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({'|'.join(words.split())})(?![a-z])", re.IGNORECASE)


PERCENT_NAME = _any_word("pct percent percentage")
SHARE_NAME = _any_word("rate share ratio occupancy utili[sz]ation uptime availability coverage")
TOTAL_NAME = _any_word("cum cumulative running meter odometer lifetime")
# Parts of a name that describe a product and not its unit, as in "Milk 2%" and "Running shoes".
_PRODUCT_WORDS = re.compile(
    r"\d%|%\d|(?<![a-z])\d+[\s_-]*(%|pct|percent)|running(?![\s_-]*(total|sum|count|balance))",
    re.IGNORECASE,
)
_PRODUCT_WORDS_IN_IDS = _any_word("meter lifetime")


def _without_product_words(header: str, is_an_id: bool) -> str:
    """What a header says of its values' unit. In a wide table it `is_an_id` too."""
    header = _PRODUCT_WORDS.sub(" ", header)
    return _PRODUCT_WORDS_IN_IDS.sub(" ", header) if is_an_id else header
