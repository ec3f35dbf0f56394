import pytest

from mowd_models.policy.approximate import neighbourhoods, runs


@pytest.fixture
def hasty(monkeypatch):
    """Tune on a tenth of the usual simulation, and solve neighbourhoods in larger batches."""
    monkeypatch.setattr(neighbourhoods, "_WORK", 1e9)
    monkeypatch.setattr(runs, "_WEAR_STEPS", 3000)
    monkeypatch.setattr(runs, "_MOST_TURNS", 500_000)
