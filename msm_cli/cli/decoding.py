"""`msm decode`"""

from typing import Annotated

import typer

from msm_cli.cli import options, showing


def decode(
    fit: options.FitArgument,
    data: options.FittedData = None,
    onsets: Annotated[bool, typer.Option("--onsets", help="Estimated times of unseen entry (semi-Markov).")] = False,
    format: options.OutputFormat = None,
) -> None:
    """Each row's true state: its probabilities, and the most likely path."""
    from msm_cli.api import decoding

    showing.show(decoding.decode(fit, data, onsets=onsets), format, "Unseen entries" if onsets else "True states")
