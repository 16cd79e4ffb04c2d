import pytest

from raysamplers.families.shared import completions


@pytest.fixture
def annealing(monkeypatch):
    """Lists no completions, so that estimates can be checked against enumeration."""
    monkeypatch.setattr(completions, "MOST_ITEMS", 0)
    monkeypatch.setattr(completions, "_MOST_COMPLETIONS", 0)
