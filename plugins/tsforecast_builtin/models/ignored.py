"""The note on covariates that a model leaves out."""

from collections.abc import Collection

from tsforecast.plugin import Series, note


def note_ignored_covariates(name: str, series: Series, used: Collection[str] = ()) -> None:
    """Name the known and past covariates that are not among those `used` by the model `name`."""
    names = dict.fromkeys(column.name for column in (*series.known_columns, *series.past_columns))
    ignored = ", ".join(covariate for covariate in names if covariate not in used)
    if ignored:
        note(f"{name} does not use the covariates {ignored}.", code="unused-covariates")
