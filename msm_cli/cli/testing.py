"""`msm test`"""

import typer

from msm_cli.cli import console, options, showing, tabling


def test(
    context: typer.Context,
    fit: options.FitArgument,
    data: options.FittedData = None,
    jobs: options.Jobs = None,
    digits: tabling.Digits = None,
    format: options.OutputFormat = None,
    output: tabling.Output = None,
) -> None:
    """Test each covariate, and whether hazards are proportional, constant and Markov."""
    from msm_cli.api import testing

    style = tabling.style_of(context)
    table = testing.test(fit, data, jobs=jobs)
    tabling.show_prediction(table, style)
    if style.is_for_programs:
        console.say("\n".join(table.attrs["notes"]))
    elif style.format == "table" and style.digits is None:  # every other form has them as footnotes
        showing.show_text(table.attrs["notes"])
