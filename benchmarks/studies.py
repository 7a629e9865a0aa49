"""Run the simulation studies in specs/, and set their results beside the published ones.

    python benchmarks/studies.py                  all of them: about an hour on one core
    python benchmarks/studies.py onset_2 --jobs 4
    python benchmarks/studies.py --show           only print the saved results

Each study's table is saved in benchmarks/studies/.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from recording import table as as_markdown

from msm_cli import api
from msm_cli.results.text_formats import csv_text

ROOT = Path(__file__).resolve().parent.parent
SAVED = ROOT / "benchmarks" / "studies"

# van den Hout and Matthews (2010), healthy -> ill over 400 replicates: bias (coverage).
PUBLISHED_MISSED_VISITS = {
    ("selection", "intercept"): "-0.040 (95%)",
    ("selection", "age"): "0.005 (92%)",
    ("at_random", "intercept"): "-0.485 (72%)",
    ("at_random", "age"): "-0.065 (61%)",
    ("ignore", "intercept"): "-0.422 (78%)",
    ("ignore", "age"): "-0.067 (58%)",
}
# Kapetanakis, Matthews and van den Hout (2012), with `em` over 1,000 replicates: mean, relative bias, RMSE.
PUBLISHED_ONSETS = {"onset_1": ("-0.102", "-7.7%", "0.034"), "onset_2": ("-0.087", "-21%", "0.026")}


def _counts(table: pd.DataFrame) -> str:
    fits = table.groupby("fit", sort=False)[["replicates", "failed"]].max()
    failed = ", ".join(f"{count} with `{name}`" for name, count in fits["failed"].items() if count)
    return f"{fits.sum(axis=1).max()} replicates; fits that failed: {failed or 'none'}."


def _splines(name: str, table: pd.DataFrame) -> str:
    found = table[table["part"] == "probability"]
    spread = f"{found['empirical_sd'].min():.3f} to {found['empirical_sd'].max():.3f}"
    summary = [("ours", f"{found['bias'].abs().max():.3f}", spread), ("published", "0.022", "0.015 to 0.057")]
    return as_markdown([f"{len(found)} probabilities", "largest bias", "SD"], summary)


def _missed_visits(name: str, table: pd.DataFrame) -> str:
    found = table[table["target"] == "healthy -> ill"]
    rows = [
        (
            f"`{r.fit}`",
            r.term,
            f"{r.bias:.3f} ± {r.bias_mcse:.3f} ({r.coverage:.0%})",
            PUBLISHED_MISSED_VISITS[r.fit, r.term],
        )
        for r in found.itertuples()
    ]
    return as_markdown(["model", "healthy -> ill", "our bias (coverage)", "published"], rows)


def _onsets(name: str, table: pd.DataFrame) -> str:
    rows = [
        (
            f"`{r.fit}`",
            f"{r.mean:.3f}",
            f"{r.relative_bias:.1%} ± {r.relative_bias_mcse:.1%}",
            f"{r.rmse:.3f}",
            f"{r.coverage:.1%}",
        )
        for r in table[table["term"] == "time_in_state"].itertuples()
    ]
    header = ["method", "mean γ (truth -0.11)", "relative bias", "RMSE", "coverage"]
    return as_markdown(header, [*rows, ("`em`, published", *PUBLISHED_ONSETS[name], "")])


def _coverage(name: str, table: pd.DataFrame) -> str:
    """Several fits share a kind of interval. The first one's is shown."""
    found = table.drop_duplicates(["part", "target", "term", "interval"])
    rows = [
        (kind, part, len(shares), f"{shares.mean():.1%}", f"{shares.min():.1%} to {shares.max():.1%}")
        for (kind, part), shares in found.groupby(["interval", "part"])["coverage"]
    ]
    note = f"The Monte Carlo error of each coverage is about {found['coverage_mcse'].median():.1%}."
    return as_markdown(["interval", "for", "quantities", "mean coverage", "range"], rows) + "\n\n" + note


def _bias_and_coverage(name: str, table: pd.DataFrame) -> str:
    rows = [
        (
            r.target if r.part != "frailty" else "the frailty",
            r.term,
            f"{r.truth:g}",
            f"{r.bias:.3f} ± {r.bias_mcse:.3f}",
            f"{r.coverage:.1%} ± {r.coverage_mcse:.1%}",
        )
        for r in table.itertuples()
    ]
    return as_markdown(["transition", "term", "truth", "bias", "coverage"], rows)


def _rejections(name: str, table: pd.DataFrame) -> str:
    found = table.dropna(subset="rejected")
    rows = [
        (
            f"`{part.removesuffix('_test')}`",
            target,
            *(f"{r.rejected:.1%} ± {r.rejected_mcse:.1%}" for r in fits.itertuples()),
        )
        for (part, target), fits in found.groupby(["part", "target"], sort=False)
    ]
    return as_markdown(["test", "target", *(f"rejected, `{fit}`" for fit in found["fit"].unique())], rows)


@dataclass(frozen=True)
class Study:
    title: str
    render: Callable[[str, pd.DataFrame], str]
    remark: str  # what the saved table shows: read it again whenever the study is run with other settings
    spec: str = ""  # specs/study_SPEC.yaml, if that is not the study's own name
    overrides: tuple[str, ...] = ()


STUDIES = {
    "splines": Study(
        "Penalised splines (Machado, 2018)",
        _splines,
        "The spread is as published. Like the thesis, the study fits with each hazard held at its value at the last "
        "yearly visit, and then predicts in continuous time, which shifts the hazards by half a year. Hence the bias: "
        "with `--set study.piece=1 --replicates 50` the predictions hold them too, and the largest is 0.009 ± 0.006. "
        "The thesis's bias for staying ill has the opposite sign to ours, which we cannot explain.",
    ),
    "missed_visits": Study(
        "Missed visits (van den Hout and Matthews, 2010)",
        _missed_visits,
        "The conclusion is the paper's: the selection model is nearly unbiased, and the other two miss by about as "
        "much as they did there.",
    ),
    "onset_1": Study(
        "Unknown onsets, scenario I (Kapetanakis, Matthews and van den Hout, 2012)",
        _onsets,
        "γ is the effect of `time_in_state`, and a negative relative bias is towards 0.",
    ),
    "onset_2": Study(
        "Unknown onsets, scenario II",
        _onsets,
        "`integrate`, our default, shows no bias. `midpoint` is badly biased in both scenarios. `impute` is a "
        "biased shortcut too: here its age slope of `ill -> dead` is 36% too small, with 71.5% coverage.\n\n"
        "**Our `em` is less biased than the paper reports, and we take ours to be right.** A calculation that is "
        "independent of `msm`, and weights every possible history by its probability, puts the bias of `em` in large "
        "samples at −0.5% and −14.9% in the two scenarios. Our studies agree with it. The paper's steps of 0.25 years "
        "are not the cause, since with them it gives −1.7% and −15.4%. The published biases are about 6 points larger "
        "in both scenarios, and come with an onset hazard that is 5 to 6% too low, which `em` does not bring about. "
        "That calculation is not in this repository.",
    ),
    "stays": Study(
        "Shapes of stays, with recovery",
        _bias_and_coverage,
        "There are 400 subjects with six yearly visits. The Weibull shapes are 1.5 for falling ill and 0.6 for "
        "recovering. A bias in `log_shape` is about the relative bias in the shape. **The intervals for recovery are "
        "too narrow**: their standard errors are about a tenth less than the spread of the estimates.",
    ),
    "stays_1000": Study(
        "The same, with 1,000 subjects",
        _bias_and_coverage,
        "With this many, both shapes have a bias under 2%, and every interval covers within the Monte Carlo error of "
        "95%. We ran this size after seeing the smaller one fall short.",
        spec="stays",
        overrides=("simulate.subjects=1000",),
    ),
    "coverage": Study(
        "Every kind of interval",
        _coverage,
        "The model is a small illness-death model with constant hazards.",
    ),
    "centres": Study(
        "A random effect of centre",
        _bias_and_coverage,
        "There are 2,000 subjects in 40 centres, with about 30 onsets of illness in each. `urban` is the same "
        "throughout a centre.",
    ),
    "frailty": Study(
        "A frailty",
        _bias_and_coverage,
        "There are 400 subjects, who start well and are seen yearly for six years. The frailty acts on all moves but "
        "recovery. The interval for `sd` is from draws, and that for `log_sd` is Wald's.",
    ),
    "frailty_late": Study(
        "A frailty among survivors recruited late",
        _bias_and_coverage,
        "The same model, fitted with `first_state: {healthy_at: 0}` to 400 subjects who enter 2 to 10 years later, if "
        "they are alive.",
    ),
    "tests": Study(
        "The size of the tests",
        _rejections,
        "The model is true, and each test is at 5%. There are 300 subjects. In `survey` they have unequal weights and "
        "lie in 40 clusters, in which each is repeated up to three times. The study says nothing of splines, "
        "imputations, hidden states or rare events.",
    ),
    "tests_power": Study(
        "Their power",
        _rejections,
        "The same design and fits, but the log hazard ratio of x for illness is 0.8 − 0.3 t, the log-hazard of death "
        "rises by 0.3 a year in the healthy, and by 0.4 a year of illness in the ill. x still has no effect on "
        "`ill -> dead`. One fault can fail another test: `constant` sees the effect of the time spent ill.",
    ),
}


def _spec_file(name: str) -> str:
    return f"specs/study_{STUDIES[name].spec or name}.yaml"


def run(name: str, jobs: int | None) -> None:
    began = time.perf_counter()
    table = api.study(ROOT / _spec_file(name), overrides=list(STUDIES[name].overrides), jobs=jobs)
    SAVED.mkdir(exist_ok=True)
    (SAVED / f"{name}.csv").write_bytes(csv_text(table).encode())
    print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr)


def saved(name: str) -> pd.DataFrame:
    return pd.read_csv(SAVED / f"{name}.csv")


def markdown(names: Iterable[str] = STUDIES) -> str:
    """The saved results beside the published figures. ± is a Monte Carlo standard error."""
    sections = []
    for name in names:
        study = STUDIES[name]
        table = saved(name)
        command = " --set ".join([f"msm study {_spec_file(name)}", *study.overrides])
        sections += [f"### {study.title}", f"`{command}`: {_counts(table)}", study.render(name, table), study.remark]
    return "\n\n".join(sections)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; default: all")
    parser.add_argument("--jobs", type=int, help="cores to use; default: all")
    parser.add_argument("--show", action="store_true", help="run nothing")
    arguments = parser.parse_args()
    names = arguments.names or list(STUDIES)
    if unknown := set(names) - set(STUDIES):
        parser.error(f"there is no study {min(unknown)}")
    for name in () if arguments.show else names:
        run(name, arguments.jobs)
    print(markdown(names))


if __name__ == "__main__":
    main()
