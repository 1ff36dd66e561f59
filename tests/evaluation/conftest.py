import pytest


@pytest.fixture(autouse=True)
def _no_images(monkeypatch):
    """These tests run many tiny studies, and look at none of their images."""
    monkeypatch.setattr("tsforecast.results.files.png", lambda figure: b"")
