"""The refining loop, on versions that halve their distance from 0."""

import pytest

from msm_cli.refining import refine, successive


def halvings(most, made):
    for halving in range(most):
        made.append(halving)
        yield 0.5**halving


@pytest.mark.parametrize(("budget", "best", "n_made"), [(20, 1 / 16, 5), (4, 1 / 8, 4)])
def test_it_stops_at_agreement_or_at_the_budget(budget, best, n_made):
    made = []
    attempts = successive(halvings(budget, made), lambda fine, coarse: coarse - fine)
    result = refine(attempts, tolerance=1 / 16, rough_tolerance=0.3)
    assert (result.best.version, result.best.error) == (best, best)
    assert (result.rough.version, result.rough.coarser) == (1 / 4, 1 / 2)
    assert len(made) == n_made
