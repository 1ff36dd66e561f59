import numpy as np
import pytest
from scipy.signal import lfilter

from helpers import wave
from tsforecast_builtin.solvers.shapes import Shaper


def test_shapes_at_an_origin_use_nothing_after_it():
    values, shaper = wave(150, season=4), Shaper(6, 5, (4, 12), 0.75, 0.6, roughness=True)
    together = shaper.shapes(values, np.arange(3, 151), False)
    for row, origin in enumerate(range(3, 151)):
        alone = shaper.shapes(values[:origin], np.array([origin]), False)
        assert alone.inputs[0] == pytest.approx(together.inputs[row])
        assert alone.base[0] == pytest.approx(together.base[row])


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.7])
def test_roughness_measures_the_autocorrelation_of_the_changes_at_any_scale(correlation):
    changes = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=4000))
    shaper, origins = Shaper(6, 5, (12,), 0.75, 0.6, roughness=True), np.arange(500, 4000)
    plain, tiny = (shaper.shapes(s * changes.cumsum(), origins, False).inputs for s in (1, 1e-9))
    assert plain[:, -1].mean() == pytest.approx(correlation, abs=0.05)
    assert tiny == pytest.approx(plain, abs=1e-6)
