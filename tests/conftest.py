import pytest

from msm_cli.parallel import cores


@pytest.fixture(autouse=True, scope="session")
def at_least_two_cores():
    """`jobs` is capped at the cores, and tests of parallel work must run in parallel on a machine with one."""
    count = max(2, cores.usable())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cores, "usable", lambda: count)
        yield
