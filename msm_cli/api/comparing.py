"""`msm compare`"""

from pathlib import Path

import pandas as pd

from msm_cli.api.sources import FitSource, open_fit
from msm_cli.callers import option
from msm_cli.errors import InputError, require
from msm_cli.notices import warn
from msm_cli.progress import long_step
from msm_cli.report.plots.overlay_plot import overlay_chart, require_few_enough
from msm_cli.report.plots.plot_file import Size, plot_file
from msm_cli.results.comparing import compare_results, overlay_results
from msm_cli.results.fitted_data import DataSource


@long_step("Comparing")
def compare(
    *fits: FitSource,
    plot: str | Path | None = None,
    until: float | None = None,
    by: str | None = None,
    data: DataSource | None = None,
    bare: bool = False,
    size: Size | None = None,
    dpi: int | None = None,
) -> pd.DataFrame:
    """A row for each fit: AIC, BIC, and the likelihood-ratio test against the next smaller model.

    `plot` draws their survival over Kaplan-Meier, and their hazards, `until` this long after the first row and `by` a
    covariate's groups. It needs the fitted `data`, unless their file is still where it was.
    """
    if len(fits) < 2:
        raise InputError("Give two or more fits to compare.")
    figure = plot_file({"plot": plot, "bare": bare, "size": size, "dpi": dpi})
    if figure:
        require_few_enough(len(fits))
    else:
        for flag, value in (("--until", until), ("--by", by), ("--data", data)):
            require(value is None, f"{option(flag)} is for a figure. Give {option('--plot')} too, or leave it out.")
    results = [open_fit(fit) for fit in fits]
    table, notices = compare_results(results)
    if figure:
        figure.save(overlay_chart(overlay_results(results, data, until, by)))
    warn(notices)
    return table
