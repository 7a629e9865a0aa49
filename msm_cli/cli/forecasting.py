"""`msm forecast`"""

from typing import Annotated

import typer

from msm_cli.cli import options, plotting, showing
from msm_cli.cli.predictions import Draws, KeepDraws


def forecast(
    model: options.ModelArgument,
    data: options.DataArgument,
    ahead: Annotated[list[str], typer.Option(metavar="H[,H...]", help="Lengths of time after each last row.")],
    draws: Draws = None,
    keep_draws: KeepDraws = False,
    plot: plotting.Plot = None,
    bare: plotting.Bare = False,
    size: plotting.Size = None,
    dpi: plotting.Dpi = None,
    format: options.OutputFormat = None,
) -> None:
    """Each subject's outlook, given all of their rows."""
    from msm_cli.api import forecasting

    horizons = options.numbers(ahead, "--ahead")
    table = forecasting.forecast(
        model, data, horizons, draws=draws, keep_draws=keep_draws, plot=plot, bare=bare, size=size, dpi=dpi
    )
    if showing.is_readable(format):
        table = table.drop(columns="std_error", errors="ignore")
    showing.show(table, format, "Forecasts")
