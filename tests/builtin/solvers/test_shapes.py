import numpy as np
import pytest

from helpers import wave
from tsforecast_builtin.solvers.shapes import Shaper


def test_shapes_at_an_origin_use_nothing_after_it():
    values, shaper = wave(150, season=4), Shaper(6, 5, (4, 12), 0.75, 0.6)
    together = shaper.shapes(values, np.arange(3, 151), False)
    for row, origin in enumerate(range(3, 151)):
        alone = shaper.shapes(values[:origin], np.array([origin]), False)
        assert alone.inputs[0] == pytest.approx(together.inputs[row])
        assert alone.base[0] == pytest.approx(together.base[row])
