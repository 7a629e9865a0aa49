"""`msm decode`"""

from typing import Annotated

import typer

from msm_cli.cli import options, showing


def decode(
    fit: options.FitArgument,
    data: options.FittedData = None,
    onsets: Annotated[bool, typer.Option("--onsets", help="Estimated times of unseen entry (semi-Markov).")] = False,
    subjects: Annotated[bool, typer.Option("--subjects", help="Each subject's frailty or class.")] = False,
    format: options.OutputFormat = None,
) -> None:
    """Each row's true state: its probabilities, and the most likely path."""
    from msm_cli.api import decoding

    title = "Unseen entries" if onsets else "True states"
    table = decoding.decode(fit, data, onsets=onsets, subjects=subjects)
    showing.show(table, format, "Subjects, given their histories" if subjects else title)
