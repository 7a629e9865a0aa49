"""`msm compare`"""

from typing import Annotated

import typer

from msm_cli.cli import options, showing


def compare(
    fits: Annotated[list[str], typer.Argument(metavar="FIT FIT...", help="Results folders, of the same data.")],
    format: options.OutputFormat = None,
) -> None:
    """AIC, BIC and likelihood-ratio tests."""
    from msm_cli.api import comparing

    table = comparing.compare(*fits)
    if not showing.is_readable(format):
        showing.show(table, format)
        return

    criteria = {name: showing.hundredths(table[name]) for name in ("minus2loglik", "aic", "delta_aic", "delta_bic")}
    sections = [("Lower is better", table[["fit", "edf"]].assign(**criteria))]
    tests = table.loc[table["p_value"].notna(), ["fit", "against", "chi_square", "df", "p_value"]]
    if len(tests):
        sections.append(("Likelihood-ratio tests", tests))
    showing.show_sections(sections)
    showing.show_text(f"{fit}: {note}." for fit, note in table[["fit", "note"]].to_numpy() if note)
