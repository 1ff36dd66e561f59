"""The keys of a study, with their types, defaults and help."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    field_validator,
    model_validator,
)

from tsforecast.config.tracking import Tracking
from tsforecast.data import DataSpec
from tsforecast.data.cells.keywords import fold
from tsforecast.data.hierarchy.levels import UNIQUE_ID, Items, key_names
from tsforecast.data.spec import listed
from tsforecast.evaluation.splits import Count, Validation
from tsforecast.health.rules import Bounds, Cleaning

# Each level is a column of the tables, computed for every series, origin and lead time.
_MAX_QUANTILES = 200
_MAX_INTERVALS = 100
DEFAULT_STRATEGY = "diverse"

_Percent = Annotated[float, Field(gt=0, lt=100)]
Method = Literal["bottom_up", "ols", "structural", "variance", "mint", "balanced"]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Budget(_Section):
    """The keys of `search` that every strategy shares."""

    trials: Count | None = Field(
        None,
        description="Distinct points to evaluate. Default: 100, or the whole grid. diverse takes "
        "fewer if the validation is short.",
    )
    seed: int = Field(
        0,
        ge=0,
        lt=2**32,
        description="Seeds the strategy and the models. The same seed gives the same trials.",
    )
    repeats: int = Field(
        1, ge=1, le=1000, description="Score each point by its mean over so many model seeds."
    )
    batch: int = Field(
        8, ge=1, le=10_000, description="How many points are proposed before any of them is scored."
    )
    seconds: float | None = Field(
        None, gt=0, description="Start no new trial after this many seconds."
    )
    trial_seconds: float | None = Field(
        None,
        gt=0,
        le=1e6,
        description="Stop a trial after this many seconds. Default: 120 plus 1 per series, "
        "times `repeats`.",
    )
    patience: Count | None = Field(
        None, description="Stop after this many trials without a better score."
    )
    prune: bool = Field(
        False,
        description="Stop a trial that is worse than the median on the first quarter of the "
        "origins or series.",
    )
    race: bool = Field(
        False,
        description="Score each trial on a growing share of the series or origins, and drop it "
        "once a paired test shows it to be no better than the best.",
    )
    halving: bool = Field(
        False,
        description="Score each trial with a share of its training budget first, such as its "
        "epochs or trees, and raise the budget only for the leading ones.",
    )
    start: tuple[dict[str, Any] | str, ...] | dict[str, Any] | str = Field(
        (),
        description="Points to try first. The folder of an earlier run stands for its best point.",
    )

    @model_validator(mode="after")
    def _stops_trials_one_way(self) -> Self:
        if self.prune and (self.race or self.halving):
            other = "race" if self.race else "halving"
            raise ValueError(f"prune and {other} both stop poor trials early. Set only one of them")
        return self


class Ensemble(_Section):
    """The keys of `ensemble`: how the search's best trials become the final forecast."""

    top: Annotated[int, Field(ge=1, le=100)] | None = Field(
        None,
        description="How many of the best trials are combined. Default: up to 20, and fewer for "
        "large data; 1 with per_family, objectives or pick.",
    )
    diverse: bool | None = Field(
        None,
        description="Pass over trials that score far worse than the best, or lie close to a better "
        "one. Default: true, unless top is given.",
    )
    per_family: bool = Field(
        False, description="Take the top trials of each option of the model's choice."
    )
    method: Literal["mean", "weighted", "stacked"] = Field(
        "mean",
        description="mean weights the members equally; weighted lowers the weight of those that "
        "validation shows to be worse; stacked finds the weights with the least validation "
        "error, and shrinks them toward equal where the evidence is thin.",
    )
    per_series: bool = Field(
        False,
        description="With stacked, move each series' weights from the shared ones toward the "
        "members that did best on it.",
    )
    patterns: bool = Field(
        False,
        description="Follow a simple pattern, such as compound growth or a new level, wherever it "
        "accounts for a series' history far better than smoothing does.",
    )
    priors: dict[str, Annotated[float, Field(gt=0, lt=1)]] = Field(
        {},
        description="With per_family, the starting weight of some options, such as {chronos: 0.4}. "
        "It is lowered for one that validates worse than the best.",
    )
    partners: tuple[Any, ...] = Field(
        (), description="Untuned models that are combined with the best trials."
    )
    partner_share: float = Field(0.5, gt=0, lt=1, description="The partners' total weight.")

    @field_validator("priors")
    @classmethod
    def _leave_some_weight(cls, priors: dict[str, float]) -> dict[str, float]:
        if sum(priors.values()) >= 1:
            raise ValueError("They must add up to less than 1")
        return priors


class Pick(_Section):
    """The keys of `pick`: which trial becomes the final model. They do not affect the search."""

    trial: int | None = Field(None, ge=0, description="The number of the trial to use.")
    by: str | None = Field(
        None, description="The objective whose best trial is used. Default: the first."
    )
    max: dict[str, float] = Field(
        {}, description="The highest value allowed, by objective, such as {size: 100}."
    )
    min: dict[str, float] = Field({}, description="The lowest value allowed, by objective.")


def _few_intervals(levels: tuple[float, ...]) -> tuple[float, ...]:
    if len(levels) > _MAX_INTERVALS:
        raise ValueError(f"Give at most {_MAX_INTERVALS} intervals, not {len(levels):,}")
    return levels


def _probabilities(levels: tuple[float, ...]) -> tuple[float, ...]:
    if len(levels) > _MAX_QUANTILES:
        raise ValueError(f"Give at most {_MAX_QUANTILES} quantiles, not {len(levels):,}")
    if not all(0 < level < 1 for level in levels):
        raise ValueError("Quantiles are probabilities between 0 and 1, such as [0.5, 0.95]")
    return levels


def _as_list(given: object) -> object:
    return (given,) if isinstance(given, str) else given


class Keys(_Section):
    """A study's top level."""

    name: str | int = Field("study", description="Names the run and its folder.")
    data: DataSpec = Field(DataSpec(), description="Where the series are, and how to read them.")
    hierarchy: Annotated[
        tuple[str | tuple[str, ...], ...] | StrictBool, BeforeValidator(_as_list)
    ] = Field(
        (),
        description="Keys to add the series up by, such as [State/Region, Purpose]: nested with a "
        "slash, and crossed with the other items. With true, the totals that the data holds.",
    )
    reconciliation: Annotated[tuple[Method, ...], BeforeValidator(_as_list)] = Field(
        get_args(Method),
        min_length=1,
        description="How a hierarchy's forecasts are made to add up: one method, or several for "
        "the validation to weight.",
    )
    horizon: int = Field(1, ge=1, le=100_000, description="How many periods to forecast.")
    holdout: Annotated[int, Field(ge=0, le=10**9)] | Annotated[float, Field(gt=0, lt=1)] | None = (
        Field(
            None,
            description="How many of the last observations, or what share, the search never sees.",
        )
    )
    metric: Any = Field(
        "mase",
        description="What the search optimises and the verdict rests on. With objectives, it "
        "defaults to the first metric among them.",
    )
    objectives: tuple[Any, ...] = Field(
        (), description="Several things to optimise at once: any metrics, size or seconds."
    )
    pick: Pick = Field(Pick(), description="Choose the final model by a trial's number or a limit.")
    validation: Validation = Field(Validation(), description="How trials are scored.")
    search: Any = Field(
        DEFAULT_STRATEGY,
        description="The strategy, its settings and the budget. With objectives, the default "
        "is tpe.",
    )
    model: Any = Field(None, description="The model, with a search range for each hyperparameter.")
    baselines: tuple[Any, ...] = Field(
        (), description="Models to compare with, besides naive and seasonal_naive."
    )
    tuning: Literal["shared", "each"] = Field(
        "shared", description="With many series: one search for all, or one for each."
    )
    sample: Annotated[int, Field(ge=0, le=10**9)] | None = Field(
        None,
        description="How many series the search, the weights and the global fits see. All are "
        "forecast. With 0, all; that is the default too, except for a large folder.",
    )
    ensemble: Ensemble = Field(
        Ensemble(), description="Combine several trials or models into the final model."
    )
    intervals: Annotated[tuple[_Percent, ...], AfterValidator(_few_intervals)] = Field(
        (80, 95), description="The prediction intervals' levels, in percent."
    )
    quantiles: Annotated[tuple[float, ...], AfterValidator(_probabilities)] = Field(
        (), description="Probabilities, such as [0.5, 0.95], for the columns q0.5 and q0.95."
    )
    timestamps: bool = Field(
        False, description="Add the column timestamp: ds as real timestamps, in the data's zone."
    )
    unbiased: bool = Field(
        False,
        description="Make the forecast the mean, so that totals are right: correct the final "
        "model's bias, and centre the quantiles on it.",
    )
    nonnegative: bool = Field(
        False, description="Never forecast below zero for a series that has never been negative."
    )
    bounds: Bounds | None = Field(
        None,
        description="The lowest and highest value of forecasts and intervals, such as [0, 100]. "
        "Either may be null.",
    )
    cleaning: Cleaning = Field(
        Cleaning(), description="Which findings on the data's health are treated; true for all."
    )
    seconds: float | None = Field(
        None,
        gt=0,
        le=1e6,
        description="A time limit for the whole run. Trials and members that would overrun it are "
        "left out, and there is still a forecast.",
    )
    tracking: Tracking = Field(Tracking(), description="MLflow's settings, its URI, or false.")

    @field_validator("hierarchy")
    @classmethod
    def _names_each_key_once(cls, given: Items | bool) -> Items | bool:
        named = [] if isinstance(given, bool) else [fold(name) for name in key_names(given)]
        if not all(named) or len(set(named)) < len(named):
            raise ValueError("Name each key once, as in [State/Region, Purpose]")
        return given

    def with_hierarchy_as_ids(self) -> Self:
        """The keys of a hierarchy are id columns, whether or not `data.id` lists them."""
        ids = listed(self.data.id)
        if isinstance(self.hierarchy, bool) or any(isinstance(name, int) for name in ids):
            return self
        taken = {fold(name) for name in ids}
        added = [name for name in key_names(self.hierarchy) if fold(name) not in taken]
        if added in ([], [UNIQUE_ID]):
            return self
        return self.model_copy(update={"data": self.data.model_copy(update={"id": (*ids, *added)})})


def dotted_keys(name: str) -> list[str]:
    """The keys of this name, such as ["search.trials"] for "trials". A top-level one wins."""
    if name in Keys.model_fields:
        return [name]
    every = (*_keys_below(Budget, "search."), *_keys_below(Keys, ""))
    return [key for key in every if key.rpartition(".")[2] == name]


def _keys_below(section: type[BaseModel], prefix: str) -> Iterator[str]:
    for key, info in section.model_fields.items():
        yield prefix + key
        if isinstance(info.default, BaseModel):
            yield from _keys_below(type(info.default), f"{prefix}{key}.")
