"""Run the simulation studies in specs/, and set their results beside the published ones.

    python benchmarks/studies.py                  all of them: about twenty minutes on one core
    python benchmarks/studies.py onset_2 --jobs 4
    python benchmarks/studies.py --show           only print the saved results

Each study's table is saved in benchmarks/studies/.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pandas as pd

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


def _markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _counts(table: pd.DataFrame) -> str:
    fits = table.groupby("fit", sort=False)[["replicates", "failed"]].max()
    failed = ", ".join(f"{count} with `{name}`" for name, count in fits["failed"].items() if count)
    return f"{fits.sum(axis=1).max()} replicates; fits that failed: {failed or 'none'}."


def _splines(name: str, table: pd.DataFrame) -> str:
    found = table[table["part"] == "probability"]
    rows = [
        (r.term, r.target, f"{r.truth:.3f}", f"{r.bias:.3f} ± {r.bias_mcse:.3f}", f"{r.empirical_sd:.3f}")
        for r in found.itertuples()
    ]
    spread = f"{found['empirical_sd'].min():.3f} to {found['empirical_sd'].max():.3f}"
    summary = [("ours", f"{found['bias'].abs().max():.3f}", spread), ("published", "0.022", "0.015 to 0.057")]
    return "\n\n".join(
        [
            _markdown(["", "largest bias", "SD"], summary),
            _markdown(["times", "probability", "truth", "bias", "SD"], rows),
        ]
    )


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
    return _markdown(["model", "healthy -> ill", "our bias (coverage)", "published"], rows)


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
    return _markdown(header, [*rows, ("`em`, published", *PUBLISHED_ONSETS[name], "")])


def _coverage(name: str, table: pd.DataFrame) -> str:
    """Several fits share a kind of interval. The first one's is shown."""
    found = table.drop_duplicates(["part", "target", "term", "interval"])
    rows = [
        (kind, part, len(shares), f"{shares.mean():.1%}", f"{shares.min():.1%} to {shares.max():.1%}")
        for (kind, part), shares in found.groupby(["interval", "part"])["coverage"]
    ]
    note = f"The Monte Carlo error of each coverage is about {found['coverage_mcse'].median():.1%}."
    return _markdown(["interval", "for", "quantities", "mean coverage", "range"], rows) + "\n\n" + note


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
    return _markdown(["transition", "term", "truth", "bias", "coverage"], rows)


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
    return _markdown(["test", "target", *(f"rejected, `{fit}`" for fit in found["fit"].unique())], rows)


STUDIES: dict[str, tuple[str, Callable[[str, pd.DataFrame], str]]] = {
    "splines": ("Penalised splines (Machado, 2018)", _splines),
    "missed_visits": ("Missed visits (van den Hout and Matthews, 2010)", _missed_visits),
    "onset_1": ("Unknown onsets, scenario I (Kapetanakis, Matthews and van den Hout, 2012)", _onsets),
    "onset_2": ("Unknown onsets, scenario II (Kapetanakis, Matthews and van den Hout, 2012)", _onsets),
    "stays": ("Shapes of stays, with recovery", _bias_and_coverage),
    "coverage": ("Coverage of 95% intervals", _coverage),
    "centres": ("A random effect of centre", _bias_and_coverage),
    "frailty": ("A frailty", _bias_and_coverage),
    "frailty_late": ("A frailty among survivors recruited late", _bias_and_coverage),
    "tests": ("The size of the tests", _rejections),
    "tests_power": ("Their power", _rejections),
}


def run(name: str, jobs: int | None) -> None:
    began = time.perf_counter()
    table = api.study(ROOT / "specs" / f"study_{name}.yaml", jobs=jobs)
    SAVED.mkdir(exist_ok=True)
    (SAVED / f"{name}.csv").write_bytes(csv_text(table).encode())
    print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr)


def markdown(names: Iterable[str] = STUDIES, heading: str = "###") -> str:
    """The saved results beside the published figures. ± is a Monte Carlo standard error."""
    sections = []
    for name in names:
        (title, render), table = STUDIES[name], pd.read_csv(SAVED / f"{name}.csv")
        sections += [
            f"{heading} {title}",
            f"`msm study specs/study_{name}.yaml`: {_counts(table)}",
            render(name, table),
        ]
    return "\n\n".join(sections) + "\n"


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
    print(markdown(names), end="")


if __name__ == "__main__":
    main()
