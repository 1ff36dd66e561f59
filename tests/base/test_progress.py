import sys
import time
import warnings

import pytest

from tsforecast._base import progress


@pytest.fixture
def drawn(capsys, monkeypatch):
    """Makes stderr a terminal, and gives the states of its line so far."""
    text = [""]

    def states():
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        text[0] += capsys.readouterr().err
        return [state.rstrip() for state in text[0].split("\r") if state]

    return states


def test_steps_are_drawn_and_erased_at_the_end(drawn):
    assert drawn() == []
    with progress.shown("Fitting"):
        progress.expect(4, "fits", done=1)
        progress.detail("best 0.5")
        time.sleep(0.15)  # tqdm draws at most ten times a second
        progress.advance()
        assert drawn()[-1].startswith("Fitting: 2/4 fits") and drawn()[-1].endswith("best 0.5")
    assert drawn()[-1] == ""


def test_a_warning_gets_a_clear_line(drawn):
    drawn()
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda text, *_: print(text, end="\r", file=sys.stderr)
        with progress.shown("Reading"):
            warnings.warn("odd", stacklevel=1)
    assert drawn()[drawn().index("odd") - 1] == ""


def test_outside_a_shown_block_nothing_is_drawn(drawn):
    drawn()
    progress.stage("Fitting")
    assert list(progress.counted("ab", "letters")) == ["a", "b"] and drawn() == []


def test_quick_or_hidden_work_draws_nothing(drawn):
    drawn()
    with progress.shown("Reading", only_if_slow=True):
        assert list(progress.counted("ab", "letters")) == ["a", "b"]
    with progress.hidden(), progress.shown("Fitting"):
        progress.stage("Scoring")
    assert drawn() == []
