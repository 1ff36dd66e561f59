import pytest

from helpers import run, wave
from tsforecast import InputError


def test_the_default_holdout_shrinks_to_leave_the_model_enough_to_fit_on():
    keys = {"data": wave()[:48], "model": "drift", "horizon": 6}
    assert len(run("roomy", **keys).holdout) == 4 * 6
    tight = run("tight", validation={"min_length": 34}, **keys)
    assert len(tight.holdout) == 3 * 6
    with pytest.raises(InputError, match="48 points, and 49 are needed"):
        run("given", validation={"min_length": 34}, holdout=9, **keys)
