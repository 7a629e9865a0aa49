"""Running a peer's script in R, and setting its fit beside ours."""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

SCRIPTS = Path(__file__).resolve().parent / "r"
NEEDED = "This needs R with its msm and flexsurv packages. The page is unchanged."
HEADER = ["model", "parameters", "−2 log L, ours", "−2 log L, R", "estimates differ by", "errors differ by"]


def run(script: str, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The rows that the script prints, as r/saying.R has them. It finds each table as a CSV file of that name."""
    if not shutil.which("Rscript"):
        sys.exit(NEEDED)
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in tables.items():
            rows.to_csv(Path(folder, f"{name}.csv"), index=False, na_rep="NA")
        done = subprocess.run(["Rscript", script, folder], cwd=SCRIPTS, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"{script} failed. {NEEDED}")
    return pd.read_csv(io.StringIO(done.stdout), names=["case", "target", "term", "estimate", "std_error"])


def exported(expression: str) -> pd.DataFrame:
    """A data set that an R package ships. It is used, and not kept."""
    command = ["Rscript", "-e", f"write.csv({expression}, stdout(), row.names = FALSE)"]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(NEEDED)
    return pd.read_csv(io.StringIO(done.stdout))


def version(answers: pd.DataFrame) -> str:
    return answers.loc[answers["case"] == "version", "target"].item()


def fit_row(title: str, fit: Any, answers: pd.DataFrame) -> list[object]:
    """Under `HEADER`. The peer must give every coefficient but those of outcomes, which it writes in other terms."""
    ours = fit.estimates[fit.estimates["part"] != "outcome"]
    both = ours.merge(answers, on=["target", "term"], suffixes=("", "_r"), validate="1:1")
    if len(both) != len(ours):
        sys.exit(f"R gave {len(both)} of the {len(ours)} coefficients of: {title}.")
    gaps_in_errors = (both["estimate"] - both["estimate_r"]) / both["std_error"]
    relative_gaps = both["std_error"] / both["std_error_r"] - 1
    return [
        title,
        fit.summary["n_parameters"],
        f"{fit.summary['minus2loglik']:.4f}",
        f"{answers.loc[answers['term'] == 'minus2loglik', 'estimate'].item():.4f}",
        f"{gaps_in_errors.abs().max():.4f}",
        f"{relative_gaps.abs().max():.2%}",
    ]
