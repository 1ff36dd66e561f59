import numpy as np
import pytest

from troubles import SHAPES, alone, changed, cleaned, found, sales
from tsforecast.health.forecast_limits import Limits

SIZES = [(season, length) for _, season, length in SHAPES]


@pytest.mark.parametrize(("season", "length"), SIZES)
@pytest.mark.parametrize("noise", [0.02, 0.07])
def test_each_trouble_is_found_at_its_place_and_filled_near_the_truth(season, length, noise):
    truth, middle = sales(length, season, noise=noise), length * 2 // 3
    troubles = [
        ("last_value", slice(length - 1, length), 0.2),
        ("last_value", slice(length - 1, length), 0),
        ("outliers", slice(middle, middle + 1), 10),
        ("outliers", slice(middle, middle + 2), 6),
        ("outliers", slice(2, 3), 10),
        ("closures", slice(middle, middle + 5), 0),
        ("discontinued", slice(length - 8, length), 0),
    ]
    for kind, where, factor in troubles:
        values = changed(truth, where, factor)
        assert found(values, season) == {kind: [where.start]}
        seen = cleaned(values, season).history()
        assert np.flatnonzero(~seen.observed).tolist() == list(range(length)[where])
        np.testing.assert_allclose(seen.values, truth, rtol=0.3)
        np.testing.assert_array_equal(seen.values[seen.observed], truth[seen.observed])


def test_an_unfinished_period_is_found_in_noisy_series_too():
    unfinished = (changed(sales(90, 7, seed, noise=0.1), -1, 0.2) for seed in range(30))
    assert all("last_value" in found(values, 7) for values in unfinished)


@pytest.mark.parametrize(("season", "length"), [(4, 20), (12, 24), (12, 36), (52, 80), (7, 90)])
@pytest.mark.parametrize(("noise", "share"), [(0.05, 0.6), (0.1, 0.5), (0.15, 0.3)])
def test_a_half_finished_period_is_mostly_found_in_short_series(season, length, noise, share):
    unfinished = (changed(sales(length, season, seed, noise), -1, share) for seed in range(30))
    assert sum("last_value" in found(values, season) for values in unfinished) >= 18


def test_the_end_of_a_short_boom_is_no_unfinished_period():
    assert "last_value" not in found(changed(sales(), slice(-4, -1), 2.5))


def test_two_years_show_an_off_season_that_the_data_starts_in():
    in_season = np.isin(np.arange(36) % 12, range(3, 8))
    limits = Limits.of(alone((sales(36) * in_season)[:24]), np.array([0]), np.array([24]), 0, 12)
    np.testing.assert_array_equal(limits.apply(np.ones((1, 12)))[0], in_season[24:])


def test_growth_does_not_hide_an_unfinished_period():
    growing = (sales(30, seed=seed, noise=0.05) * np.linspace(1, 8, 30) for seed in range(20))
    counts = np.sum([[bool(found(changed(own, -1, f))) for f in (0.4, 1)] for own in growing], 0)
    assert counts[0] >= 16
    assert counts[1] == 0


def test_a_test_order_does_not_hide_a_launch():
    values = changed(sales(), slice(30), 0) + 2 * np.eye(48)[10]
    assert found(values) == {"launch": [0]}
    np.testing.assert_array_equal(cleaned(values).history().values, values[30:])
    for origin in range(28, 38):
        seen = cleaned(values).seen_at(origin)
        assert seen.offset == cleaned(values[:origin]).history().offset


def test_a_fill_follows_the_trend():
    line = np.linspace(400, 20, 48)
    assert cleaned(changed(line, 30, 10)).history().values[30] == pytest.approx(line[30], rel=0.12)


def test_zeros_before_a_launch_are_dropped_unless_the_model_needs_more_values():
    values = changed(sales(), slice(40), 0)
    assert found(values) == {"launch": [0]}
    np.testing.assert_array_equal(cleaned(values).history().values, values[40:])
    padded = cleaned(values).history(needed=12)
    assert padded.observed.tolist() == [False] * 4 + [True] * 8
    assert padded.values.min() > 700


def test_a_spike_or_a_closure_that_returns_a_year_later_is_seasonal():
    peaks = changed(sales(60), [30, 42], 5)
    assert found(peaks[:40]) == {"outliers": [30]}
    assert found(peaks[:43]) == found(peaks) == {}
    winters = changed(sales(60), np.r_[22:26, 34:38], 0)
    assert found(winters[:30]) == {"closures": [22]}
    assert found(winters[:38]) == found(winters) == {}


def test_a_level_shift_is_doubted_for_one_period_only():
    values = changed(sales(), slice(40, None), 0.3)
    assert found(values[:41]) == {"last_value": [40]}
    assert not any(found(values[:length]) for length in range(42, 49))


def test_a_known_promotion_explains_a_spike():
    values, promotion = changed(sales(), 30, 5), np.eye(48)[:, [30]]
    assert found(values, known=promotion) == {}
    assert found(values, known=np.roll(promotion, 5)) == {"outliers": [30]}


def test_limits_need_evidence():
    rng = np.random.default_rng(0)
    assert "running_total" in found(rng.poisson(1, 100).cumsum())
    assert found(rng.uniform(5, 15, 300).cumsum()) == {}
    steady = rng.uniform(5, 15, 20).cumsum()
    assert "running_total" in found(steady, id="Cumulative sales")
    assert found(steady, id="cucumbers") == {}
    assert "running_total" in found(np.r_[rng.uniform(50, 150, 24), np.ones(8)].cumsum())
    share = np.linspace(70, 99, 48)
    assert "percentage" in found(share, id="occupancy (%)")
    assert found(share) == found(share + 5, id="pct_of_target") == {}
    assert "returns" in found(changed(sales(), 20, -0.01))
    assert found(np.linspace(100, -1, 48)) == {}


CLEAN = {
    "normal": lambda rng, t: 100 + 20 * np.sin(t * np.pi / 6) + rng.normal(0, 10, len(t)),
    "heavy tails": lambda rng, t: 100 + 5 * rng.standard_t(3, len(t)),
    "lognormal": lambda rng, t: rng.lognormal(3, 1, len(t)),
    "counts": lambda rng, t: rng.poisson(3, len(t)),
    "intermittent": lambda rng, t: (rng.random(len(t)) < 0.2) * rng.poisson(5, len(t)),
    "lumpy": lambda rng, t: np.where(
        rng.random(len(t)) < 0.15, rng.uniform(500, 1700, len(t)), rng.integers(1, 4, len(t))
    ),
    "December peak": lambda rng, t: rng.normal(100, 5, len(t)) * np.where(t % 12 == 11, 4, 1),
    "level shift": lambda rng, t: (
        rng.normal(100, 5, len(t))
        * np.where(t < rng.integers(5, len(t) - 3), 1, rng.choice([0.4, 3]))
    ),
    "steady growth": lambda rng, t: np.exp(rng.uniform(0.002, 0.02, len(t)).cumsum()),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_false_findings_are_rare(kind):
    rng = np.random.default_rng(1)
    alarms = sum(bool(found(CLEAN[kind](rng, np.arange(48)))) for _ in range(200))
    assert alarms <= (16 if kind == "heavy tails" else 8)
