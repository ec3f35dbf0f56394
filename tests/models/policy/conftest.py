import pytest

from mowd_models.policy.approximate import neighbourhoods, runs, tuning


def be_hasty(patch):
    """Tune on a small part of the usual simulation, and solve neighbourhoods in larger batches."""
    patch.setattr(neighbourhoods, "_WORK", 1e9)
    patch.setattr(tuning, "_ROUNDS", 5)
    patch.setattr(runs, "_WEAR_STEPS", 1500)
    patch.setattr(runs, "_FEWEST_TURNS", 60_000)
    patch.setattr(runs, "_USUAL_TURNS", 150_000)
    patch.setattr(runs, "_MOST_TURNS", 150_000)


@pytest.fixture(autouse=True)
def _hasty():
    with pytest.MonkeyPatch.context() as patch:
        be_hasty(patch)
        yield
