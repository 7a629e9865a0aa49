"""Starting workers before a fit, so that their imports are done when its bootstrap or its report wants them."""

from msm_cli.parallel import processes
from msm_cli.parallel.tasks import Workers

MANY_REPLICATES = 100  # fewer may be over before a worker is ready
MOST_AHEAD = 3  # any further workers wait until a job shows that it is long
FOR_REPLICATES = ("msm_cli.estimate.analysis", "numba")
FOR_REPORT = ("msm_cli.report.assembly", "numba", "matplotlib.figure")


def start_workers_ahead(workers: Workers, replicates: int, has_report: bool) -> None:
    count = min(workers.count - 1, MOST_AHEAD)
    if replicates >= MANY_REPLICATES and workers.scheduler is None:
        processes.start_ahead(count, FOR_REPLICATES)
    elif has_report:
        processes.start_ahead(count, FOR_REPORT)
