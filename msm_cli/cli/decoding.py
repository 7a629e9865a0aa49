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
    from msm_cli.api.sources import open_fit
    from msm_cli.model.display_names import DisplayNames

    results = open_fit(fit)
    table = decoding.decode(results, data, onsets=onsets, subjects=subjects)
    names = DisplayNames.of(results.fitted.spec)
    if subjects:
        title = "Subjects, given their histories"
    elif onsets:
        title = "Unseen entries"
    else:
        title = "True states"
        if showing.is_for_people(format):
            states = results.fitted.spec.states
            table = table.rename(columns={f"p_{state}": f"p_{names.state(state)}" for state in states})
    showing.show(table, format, title, names)
