import numpy as np

from helpers import wave
from tsforecast.data import DataSpec, find_seasons, load


def test_seasons_are_found_only_where_they_are():
    hours = np.arange(24 * 7 * 8)
    noise = np.random.default_rng(0).normal(size=len(hours))
    daily = 5 * np.sin(2 * np.pi * hours / 24) + noise
    assert find_seasons([daily], [24]) == (24,)
    assert find_seasons([daily + 4 * (hours // 24 % 7 > 4)], [24]) == (24, 168)
    assert find_seasons([wave(100, season=7)], []) == (7,)
    assert find_seasons([noise.cumsum()], []) == find_seasons([noise[:30]], []) == ()
    assert find_seasons([load(DataSpec(dataset="lorenz")).series[0].values], []) == ()
