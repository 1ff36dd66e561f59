import numpy as np
import pandas as pd
import pytest

from tsforecast import InputError, auto, load_model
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
    found = series.values / fitted.apply(series) / PATTERN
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


def test_the_season_is_taken_out_and_steady_growth_is_left_to_the_model():
    assert np.allclose(levels(sales(1.01**MONTHS, shape=400)[0]), 1, atol=0.04)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.5])
def test_a_dip_in_the_first_year_is_no_season(share):
    values, _ = sales(np.where((MONTHS >= 9) & (MONTHS < 12), share, 1), shape=400)
    assert np.allclose(levels(values)[24:], 1, atol=0.05)


def test_a_closure_of_all_series_does_not_move_the_level():
    values, _ = sales(1, shape=400)
    values[:, 55:57] = 0
    series = panel(values)[0]
    ones = SharedLevel().fit(series.head(48)).invert(np.ones((20, 1)), series, np.arange(50, 70))
    assert np.allclose(ones[:, 0] / PATTERN[50:70], 1, atol=0.06)


def test_steep_growth_at_the_start_is_no_season():
    found = levels(sales(1 + MONTHS, shape=400)[0])
    assert np.abs(np.diff(found[36:])).max() < 0.08


def test_launches_and_a_mistake_do_not_move_the_level():
    values, _ = sales(1, shape=400)
    values[15:, :55] = 0
    values[3, 65] *= 100
    assert np.allclose(levels(values)[24:], 1, atol=0.05)


@pytest.mark.parametrize(("count", "length"), [(4, 72), (30, 35)])
def test_a_few_series_or_seasons_stay_as_they_are(count, length):
    series = panel(sales(np.where(MONTHS < 20, 1, 0.5), count)[0][:, :length])[0]
    assert np.allclose(SharedLevel().fit(series).apply(series), series.values)


def test_a_fit_gives_the_same_for_earlier_data_and_nearly_so_for_a_later_start():
    values, _ = sales(np.where(MONTHS < 50, 1, 0.7), shape=400)
    whole = panel(values)
    fitted = SharedLevel().fit(whole[0].head(66))
    expected = fitted.apply(whole[0])
    assert np.allclose(fitted.apply(whole[0].head(55)), expected[:55])
    later = link([series.between(31, 72) for series in whole])
    assert np.allclose(fitted.apply(later[0])[22:], expected[53:], rtol=0.02)
    with pytest.raises(InputError, match="refit"):
        fitted.apply(link([series.between(67, 72) for series in whole])[0])


def test_the_level_stays_where_only_a_few_series_go_on():
    first, *others = panel(sales(np.where(MONTHS < 60, 1, 0.5), shape=400)[0])
    first, *_ = link([first, *(series.head(60) for series in others)])
    found = first.values / SharedLevel().fit(first.head(60)).apply(first) / PATTERN
    assert np.allclose(found[60:], 1, atol=0.04)


def test_series_whose_times_alternate_stay_as_they_are():
    values, _ = sales(1)
    series = link(
        [
            Series.of(y, id=str(n), seasons=[12], clock=2 * MONTHS + n % 2)
            for n, y in enumerate(values)
        ]
    )[0]
    assert np.allclose(SharedLevel().fit(series).apply(series), series.values)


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
