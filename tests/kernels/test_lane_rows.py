import numba
import numpy as np

from msm_cli.kernels import LANES
from msm_cli.kernels.lane_rows import put, row


@numba.njit
def combine(first, second, result):
    total = row(first, 1) * row(second, (2, 1))
    total += row(first, 0) * 0.5
    put(result, (1, 0), total + row(second, (0, 1)))


def test_rows_are_added_and_multiplied_lane_by_lane_wherever_they_lie_in_memory():
    numbers = np.random.default_rng(1).normal(size=8 * LANES + 1)
    first = numbers[: 2 * LANES].reshape(2, LANES)
    second = numbers[2 * LANES + 1 :].reshape(3, 2, LANES)  # one float out of step with the first
    result = np.zeros((2, 2, LANES))
    expected = result.copy()
    expected[1, 0] = first[1] * second[2, 1] + first[0] * 0.5 + second[0, 1]

    combine(first, second, result)

    np.testing.assert_allclose(result, expected, rtol=0, atol=1e-14)
