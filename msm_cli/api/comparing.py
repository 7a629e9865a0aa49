"""`msm compare`"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from msm_cli.api.sources import FitSource, open_fit
from msm_cli.callers import option
from msm_cli.diagnose.comparing.comparison import FitComparison
from msm_cli.errors import InputError, require
from msm_cli.notices import heeding_quiet, warn
from msm_cli.parallel.tasks import Workers
from msm_cli.progress import long_step
from msm_cli.report.plots.overlay_plot import overlay_chart, require_few_enough
from msm_cli.report.plots.plot_file import PlotFile, Size, plot_file
from msm_cli.results.comparing import SimulationWanted, compare_results, overlay_results
from msm_cli.results.fitted_data import DataSource


@heeding_quiet()
def compare(
    *fits: FitSource,
    pairs: bool = False,
    bootstrap: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    plot: str | Path | None = None,
    until: float | None = None,
    by: str | None = None,
    data: DataSource | None = None,
    bare: bool = False,
    size: Size | None = None,
    dpi: int | None = None,
) -> pd.DataFrame:
    """A row for each fit: AIC, BIC, and the likelihood-ratio test against the next smaller model.

    With `pairs`, a row for each fit's test against every smaller one. With `bootstrap`, the p-values come from that
    many cohorts, simulated from the smaller fit.

    `plot` draws their survival over Kaplan-Meier, and their hazards, `until` this long after the first row and `by` a
    covariate's groups. That and `bootstrap` need the fitted `data`, unless their file is still where it was.
    """
    wanted = simulation_wanted(bootstrap, data, seed, Workers(jobs, scheduler))
    figure = plot_file({"plot": plot, "bare": bare, "size": size, "dpi": dpi})
    comparison = compare_and_draw(fits, wanted, figure, until, by, data)
    return comparison.by_pair if pairs else comparison.by_fit


def simulation_wanted(
    bootstrap: int | None, data: DataSource | None, seed: int | None, workers: Workers
) -> SimulationWanted | None:
    if bootstrap is not None:
        return SimulationWanted(bootstrap, data, seed, workers)
    for flag, value in (("--seed", seed), ("--jobs", workers.jobs), ("--scheduler", workers.scheduler)):
        require(
            value is None, f"{option(flag)} is for a simulation. Give {option('--bootstrap')} too, or leave it out."
        )
    return None


@long_step("Comparing")
def compare_and_draw(
    fits: Sequence[FitSource],
    wanted: SimulationWanted | None,
    figure: PlotFile | None,
    until: float | None,
    by: str | None,
    data: DataSource | None,
) -> FitComparison:
    if len(fits) < 2:
        raise InputError("Give two or more fits to compare.")
    if figure:
        require_few_enough(len(fits))
    else:
        for flag, value in (("--until", until), ("--by", by)):
            require(value is None, f"{option(flag)} is for a figure. Give {option('--plot')} too, or leave it out.")
        require(
            data is None or wanted is not None,
            f"{option('--data')} is for a figure or a simulation. "
            f"Give {option('--plot')} or {option('--bootstrap')} too, or leave it out.",
        )
    results = [open_fit(fit) for fit in fits]
    comparison = compare_results(results)
    if figure:
        figure.save(overlay_chart(overlay_results(results, data, until, by)))
    if wanted:  # last, so that a mistake in the options of the figure does not cost a long run
        comparison = compare_results(results, wanted)
    warn(comparison.notices)
    return comparison
