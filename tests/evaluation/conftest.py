import pytest


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    """Drawing the report takes most of a small study's time."""
    monkeypatch.setattr("tsforecast.results.report.draw", lambda run: {})
