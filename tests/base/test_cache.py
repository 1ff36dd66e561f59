import numpy as np
import pytest
from sklearn.linear_model import Ridge

from tsforecast._base.cache import forget_all
from tsforecast._base.notes import collect_notes
from tsforecast.plugin import note, remember


@pytest.fixture
def computed():
    forget_all()
    return []


def test_keys_compare_by_content_and_notes_are_repeated(computed):
    def work():
        computed.append(note("decided"))

    remember(("a", np.arange(3.0)), work)
    with collect_notes() as notes:
        remember(("a", np.arange(3.0)), work)
    remember(("a", np.arange(1.0, 4.0)), work)
    assert len(computed) == 2 and notes == ["decided"]


def test_the_memory_bound_drops_the_oldest(computed, monkeypatch):
    monkeypatch.setenv("TSFORECAST_CACHE_MB", "1")
    for key in (1, 2, 3, 3, 1):
        remember(key, lambda key=key: computed.append(key) or np.zeros(50_000))
    assert computed == [1, 2, 3, 1]


def test_a_key_may_hold_classes_and_estimators(computed):
    def keys():
        class Redefined:
            pass

        return [Ridge(alpha=2), {"class": Ridge, "alpha": 2}, Ridge(alpha=3), Redefined]

    for key in keys() + keys():
        remember(key, lambda key=key: computed.append(key))
    assert len(computed) == 5  # only the class that was defined again is new
