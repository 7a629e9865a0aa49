"""Rewrite docs/validation.md: our figures beside those of R's packages, run now, and beside published ones.

Needs R with its msm and flexsurv packages. The simulation studies are not run again: their scripts save their tables.
"""

import warnings
from pathlib import Path

import against_flexsurv
import against_hidden_fits
import against_papers
import against_r_msm
import gap_study
import kinds_of_model
import log_axis
import rare_hazard
import simulated_test
import studies

from msm_cli import __version__, api

PAGE = Path(__file__).resolve().parent.parent / "docs" / "validation.md"

OPENING = f"""# Validation

This page sets `msm` {__version__} beside [other programs](#other-programs) and [published results](#published-results),
and says how often its [intervals](#coverage) and [tests](#tests) are right. `make validation` writes it, in about five
minutes, and needs R with its msm and flexsurv packages. The simulation studies take longer, so their tables are saved
in `benchmarks/studies/`, and each names the command that remakes it. ± is a Monte Carlo standard error."""

PROGRAMS = """## Other programs

The last two columns of each table are the largest difference in any coefficient, in its standard errors, and the
largest relative difference in any standard error. What remains comes from where each optimiser stops, from numerical
second derivatives, and, where hazards change with time, from our [mesh](methods.md#time-grids).

No program was run beside our semi-Markov fits, frailties, classes or centres. They are tested against special cases and
simulated truth. MultistateModels.jl also fits semi-Markov models with recovery; we have not compared its answers or its
speed with ours."""

PUBLISHED = """## Published results

The papers' simulation studies are rerun on **simulated** data. Our random numbers are not the authors', so the figures
can agree only within the Monte Carlo errors of both."""

COVERAGE = """## Coverage

**All data from here on are simulated**, and the fitted model is the true one unless it has splines. The studies say
nothing of a wrong model."""


def main() -> None:
    warnings.simplefilter("ignore", api.MsmWarning)
    sections = [
        OPENING,
        PROGRAMS,
        against_r_msm.markdown(),
        against_hidden_fits.markdown(),
        against_flexsurv.markdown(),
        PUBLISHED,
        against_papers.thesis(),
        against_papers.expectancies(),
        studies.markdown(["splines", "missed_visits", "onset_1", "onset_2"]),
        COVERAGE,
        kinds_of_model.markdown(),
        studies.markdown(["coverage", "stays", "stays_1000"]),
        gap_study.markdown(),
        log_axis.markdown(),
        rare_hazard.markdown(),
        "## Tests",
        studies.markdown(["tests", "tests_power"]),
        simulated_test.markdown(),
    ]
    PAGE.write_text("\n\n".join(sections) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
