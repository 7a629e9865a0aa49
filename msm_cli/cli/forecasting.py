"""`msm forecast`"""

from typing import Annotated

import typer

from msm_cli.cli import options, plotting, tabling
from msm_cli.cli.predictions import Draws, KeepDraws


def forecast(
    context: typer.Context,
    model: options.ModelArgument,
    data: options.DataArgument,
    ahead: Annotated[list[str], typer.Option(metavar="H[,H...]", help="Lengths of time after each last row.")],
    draws: Draws = None,
    keep_draws: KeepDraws = False,
    plot: plotting.Plot = None,
    bare: plotting.Bare = False,
    size: plotting.Size = None,
    dpi: plotting.Dpi = None,
    wide: tabling.Wide = False,
    digits: tabling.Digits = None,
    format: options.OutputFormat = None,
    output: tabling.Output = None,
) -> None:
    """Each subject's outlook, given all of their rows."""
    from msm_cli.api import forecasting

    style = tabling.style_of(context)
    horizons = options.numbers(ahead, "--ahead")
    table = forecasting.forecast(
        model, data, horizons, draws=draws, keep_draws=keep_draws, plot=plot, bare=bare, size=size, dpi=dpi
    )
    tabling.show_prediction(table, style)
