import numpy as np
import pandas as pd
import pytest

from tsforecast import auto, load_model
from tsforecast._base.panel import link
from tsforecast.plugin import Plan, Series, backtest_model
from tsforecast_builtin.models.naive import Naive
from tsforecast_builtin.transforms.shared_level import SharedLevel

MONTHS = np.arange(72)
PATTERN = 1 + 0.2 * np.sin(MONTHS * np.pi / 6)


def sales(level, count=30, shape=8):
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(4, 0.5, (count, 1))
    return sizes * level * PATTERN * rng.gamma(shape, 1 / shape, (count, 72)), sizes.sum()


def panel(values):
    return link([Series.of(row, id=str(n), seasons=[12]) for n, row in enumerate(values)])


def levels(values):
    series = panel(values)[0]
    fitted = SharedLevel().fit(series.head(48))
    found = series.values / fitted.apply(series)
    return found / found[36:48].mean()


def table(values):
    months = pd.date_range("2018-01-01", periods=values.shape[1], freq="MS")
    wide = pd.DataFrame(values, [f"s{n}" for n in range(len(values))], months)
    return wide.rename_axis(index="unique_id", columns="ds").stack().rename("y").reset_index()


def test_an_updated_model_follows_a_fall_that_each_series_hides(tmp_path):
    values, size = sales(np.where(MONTHS < 60, 1, 0.7))
    study = auto(table(values[:, :60]), 6, effort="fast", overrides={"tracking": False})
    result = study.run(tmp_path, workers=0, report=False)
    model = load_model(tmp_path)
    assert np.allclose(model.predict()["forecast"], result.forecast["forecast"])

    newer = table(values[:, :66])
    forecast = model.predict(newer)["forecast"]
    assert forecast.sum() == pytest.approx(0.7 * size * PATTERN[66:].sum(), rel=0.1)
    parts = model.explain(newer, series="s0").select_dtypes("number")
    assert np.allclose(parts.sum(axis=1), forecast[:6])


@pytest.mark.parametrize(
    ("changed", "overrides", "is_used"),
    [
        (lambda values: values, {}, True),
        (lambda values: values, {"metric": "mase"}, False),
        (lambda values: values[:10], {}, False),
        (lambda values: values + 5000, {}, False),
        (lambda values: values - 50, {}, False),
    ],
)
def test_auto_uses_it_for_the_mean_of_many_noisy_amounts(changed, overrides, is_used):
    study = auto(table(changed(sales(1)[0])), 6, overrides=overrides)
    assert ("shared_level" in repr(study._config.keys.model)) == is_used


def test_steady_growth_and_the_season_are_left_to_the_model():
    assert np.allclose(levels(sales(1.01**MONTHS, shape=400)[0])[24:], 1, atol=0.04)


def test_launches_and_a_mistake_do_not_move_the_level():
    values, _ = sales(1, shape=400)
    values[15:, :55] = 0
    values[3, 65] *= 100
    assert np.allclose(levels(values)[24:], 1, atol=0.05)


def test_a_few_series_stay_as_they_are():
    assert np.allclose(levels(sales(np.where(MONTHS < 60, 1, 0.5), count=4)[0]), 1)


def test_no_forecast_sees_the_later_values_of_other_series():
    values, _ = sales(np.where(MONTHS < 50, 1, 0.7))
    later = np.where(MONTHS < 60, values, 3 * values)
    later[0] = values[0]
    plan = Plan(np.arange(48, 70), 2, "never")
    model = Naive(transforms=["shared_level"])
    first, second = (backtest_model(model, panel(each)[0], plan) for each in (values, later))
    assert np.array_equal(first[:13], second[:13])
    plain = backtest_model(model, panel(later)[0], plan, plain=True)
    assert np.allclose(second, plain)
