"""`msm compare` and `msm sweep`"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from msm_cli.cli import console, options
from msm_cli.cli.predictions import Profile, With
from msm_cli.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from msm_cli.api.sweeping import Sweep
    from msm_cli.spec.schema import Spec


def compare(
    fits: Annotated[list[str], typer.Argument(metavar="FIT FIT...", help="Results folders, of the same data.")],
    format: options.OutputFormat = None,
) -> None:
    """AIC, BIC and likelihood-ratio tests."""
    from msm_cli.api import comparing

    table = comparing.compare(*fits)
    if not options.is_readable(format):
        options.show(table, format)
        return
    criteria = {name: _hundredths(table[name]) for name in ("minus2loglik", "aic", "delta_aic", "delta_bic")}
    tests = table.loc[table["p_value"].notna(), ["fit", "against", "chi_square", "df", "p_value"]]
    sections = [("Lower is better", table[["fit", "edf"]].assign(**criteria)), ("Likelihood-ratio tests", tests)]
    options.show_sections(section for section in sections if len(section[1]))
    options.show_text(f"{fit}: {note}." for fit, note in table[["fit", "note"]].to_numpy() if note)


def sweep(
    spec: options.SpecArgument,
    data: options.DataArgument,
    vary: Annotated[list[str], typer.Option(metavar="KEY.PATH=A,B,C", help="Several give every combination.")],
    from_time: Annotated[float | None, typer.Option("--from", metavar="T", help="Predict from this time.")] = None,
    to: Annotated[list[str] | None, typer.Option(metavar="T[,T...]", help="Later times; one gives a curve.")] = None,
    ever: Annotated[list[str] | None, typer.Option(metavar="STATE,...", help="Having entered any of these.")] = None,
    profile: Profile = None,
    covariates: With = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="Default: results/SPEC-sweep.")
    ] = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    format: options.OutputFormat = None,
) -> None:
    """Refit over the values of any keys of the spec."""
    from msm_cli.api.specs import read_spec
    from msm_cli.api.sweeping import Predictions, run_sweep
    from msm_cli.parallel.tasks import Workers

    base = read_spec(spec, overrides or (), seed)
    folder = output or Path("results", f"{base.name}-sweep")
    times, changes = options.numbers(to or (), "--to"), options.pairs(covariates, "--with")
    wanted = Predictions(from_time, times, options.names(ever), options.names(profile), changes)
    with console.progress() as progress:
        found = run_sweep(base, data, _variations(vary), wanted, folder, Workers(jobs, scheduler, progress))
    if options.is_readable(format):
        options.show_sections(_sections(found, base))
        print(flush=True)
    else:
        options.show(found.table, format)
    folder = found.folder or folder
    console.say(f"The table, with intervals, is {folder / 'sweep.csv'}; the plots are in {folder / 'plots'}")
    if not found.converged:
        raise typer.Exit(3)


def _hundredths(values: "pd.Series") -> "pd.Series":
    """Four figures would hide the differences between likelihoods."""
    texts = values.map("{:.2f}".format).where(values.notna(), "")
    return texts.str.rjust(max(len(str(values.name)), texts.str.len().max()))


def _split(text: str, separator: str) -> list[str]:
    """At each separator that is outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'`" and not parts[-1][-1:].isalnum():
            quote = character
        else:
            depth += (character in "([{") - (character in ")]}")
        if character == separator and not depth and not quote:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _variations(texts: Sequence[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts:
        key, *rest = _split(text, "=")
        if not (key.strip() and rest):
            raise InputError(f"--vary takes key.path=a,b,c, not {text!r}.")
        if key.strip() in found:
            raise InputError(f"--vary gives {key} twice. Give all of its values at once.")
        found[key.strip()] = [value.strip() for value in _split("=".join(rest), ",")]
    return found


def _criteria(fits: "pd.DataFrame", keys: Sequence[str], base: "Spec") -> dict[str, "pd.Series"]:
    """-2 log L, and AIC for the fits that have one. A sweep may vary the survey design itself."""
    from msm_cli.estimate.covariance import has_aic

    settings = fits[list(keys)].to_dict("records")
    specs = [base.with_overrides([f"{key}={value}" for key, value in setting.items()]) for setting in settings]
    aic = fits["aic"].where([has_aic(spec) for spec in specs])
    criteria = {"minus2loglik": _hundredths(fits["minus2loglik"])}
    if aic.notna().any():
        criteria["aic"] = _hundredths(aic)
    return criteria


def _sections(found: "Sweep", base: "Spec") -> Iterator[tuple[str, "pd.DataFrame"]]:
    """The fits, numbered; and then their estimates side by side."""
    from msm_cli.report.sweep_plot import SPLINE_TERM, varies

    table = found.table
    table = table.assign(fit=(table.groupby(found.keys, sort=False).ngroup() + 1).astype(str))
    fits = table.drop_duplicates("fit")
    yield "Fits", fits[["fit", *found.keys, "converged", "edf"]].assign(**_criteria(fits, found.keys, base))
    for quantity, rows in table.groupby("quantity", sort=False):
        if quantity == "coefficient":
            title, rows = "Coefficients", rows[~rows["term"].str.fullmatch(SPLINE_TERM)]
            labels = ["part", "target", "term"]
        elif quantity == "life_expectancy":
            title, rows = "Life expectancy", rows[rows["estimate"] > 0].rename(columns={"to_state": "in_state"})
            labels = ["profile", "from_time", "from_state", "in_state"]
        else:
            title = "Probability of having entered" if quantity == "ever" else "Transition probabilities"
            labels, ends = ["profile", "from_time", "to_time", "from_state", "to_state"], rows["to_time"].unique()
            rows = rows[
                varies(rows)
                & rows["to_time"].isin(ends[:: -(1 + len(ends) // 5)])
                & (rows["to_time"] > rows["from_time"])
            ]
        places = rows[labels].drop_duplicates()
        for number, own in rows.groupby("fit", sort=False):
            places = places.merge(
                own[[*labels, "estimate"]].rename(columns={"estimate": f"fit {number}"}), "left", labels
            )
        times = {name: places[name].map("{:g}".format) for name in labels if name.endswith("_time")}
        yield title, places.assign(**times)  # as text, they are repeated with the other labels if the table wraps
