import pytest

from msm_cli.estimate.uncertainty import metropolis
from msm_cli.parallel import cores


@pytest.fixture(autouse=True, scope="session")
def at_least_two_cores():
    """`jobs` is capped at the cores, and tests of parallel work must run in parallel on a machine with one."""
    count = max(2, cores.usable())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cores, "usable", lambda: count)
        yield


@pytest.fixture
def short_chains(monkeypatch):
    """For tests that Metropolis chains run, and not of what they draw: nearly all their steps are the warm-up."""
    monkeypatch.setattr(metropolis, "WARM_UP", 20)
    monkeypatch.setattr(metropolis, "WARM_UP_PER_PARAMETER", 0)
    monkeypatch.setattr(metropolis, "LEAST_LENGTH", 10)
