import gc

import pytest
import scipy.linalg  # noqa: F401  (only a BLAS that is loaded can be limited)
from threadpoolctl import threadpool_limits

from msm_cli.cli import main
from msm_cli.estimate.uncertainty import metropolis
from msm_cli.parallel import cores
from msm_cli.report.plots import canvas


@pytest.fixture(autouse=True, scope="session")
def tuned_as_the_command_is():
    """As in `main`. Idle BLAS threads spin on the other worker's core, and each collection would visit every test."""
    main._keep_freed_memory()
    gc.set_threshold(20_000)
    gc.freeze()
    with threadpool_limits(1):
        yield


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


@pytest.fixture
def without_pngs(monkeypatch):
    """For tests that read the page, which holds each figure as SVG. Its PNG would be a second rendering of the same."""
    save = canvas._saved
    monkeypatch.setattr(canvas, "_saved", lambda figure, format: b"" if format == "png" else save(figure, format))
