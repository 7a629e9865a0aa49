"""Looking up times within each subject's own rows."""

from msm_cli.arrays import Floats, Ints
from msm_cli.kernels.compiling import kernel

NEAR = 8  # rows


@kernel
def find_latest_rows(starts: Ints, times: Floats, subject: Ints, time: Floats, row: Ints) -> None:
    """Write the last of each subject's rows at or before that time; their first row if there is none.

    starts         each subject's first row, and then the number of rows
    times          [row], rising within a subject
    subject, time  [question]
    row            [question], out
    """
    low = 0
    for question in range(len(row)):
        last_answer = low
        low = starts[subject[question]]
        high = starts[subject[question] + 1]
        # Questions mostly come in order, so the answer is likely to be near the last.
        if low <= last_answer < high and times[last_answer] <= time[question]:
            low = last_answer
            if low + NEAR < high and times[low + NEAR] > time[question]:
                high = low + NEAR
        while high - low > 1:
            middle = (low + high) >> 1
            reached = times[middle] <= time[question]
            low = middle if reached else low
            high = high if reached else middle
        row[question] = low
