"""Whole commands on large simulated cohorts, and what a second core gains on them."""

from functools import partial

import cohorts
import numpy as np
import pandas as pd
from measuring import CAV, ROOT, best_seconds, fit_command, in_turns, kernel_seconds
from release import fits_in_turns

from msm_cli import api

BASELINE = ROOT / "specs" / "cav_covariates.yaml"
COVARIATES = {"covariates": ["dage", "ihd"]}
MOST_ERRORS_OFF = 4.5  # standard errors, between an estimate and the simulated truth


class LargeFits:
    def __init__(self, report, folder, agree):
        self.report = report
        self.folder = folder
        self.agree = agree
        self.results = folder / "large"

    def fit(self, paths, *more):
        seconds, memory, summary = fit_command(*paths, self.results, "--no-report", *more)
        self.agree(summary["converged"], f"{paths[0].name} did not converge")
        return seconds, memory, summary

    def check_recovered(self, moves, n_terms):
        table = api.load(self.results).estimates
        truth = np.array(list(moves.values()))[:, :n_terms].ravel()
        is_near = abs(table["estimate"] - truth) < MOST_ERRORS_OFF * table["std_error"]
        self.agree(is_near.all(), "estimates and simulated truth")

    def like_cav(self):
        """Each subject has the jittered visit times of a patient in CAV, until they run out or the subject dies."""
        report = self.report
        growth = []
        for subjects in (10_000, 100_000, 1_000_000):
            gaps = cohorts.cav_gaps(subjects)
            paths = cohorts.write(self.folder, "cav_like", cohorts.CAV_LIKE, subjects, COVARIATES, gaps=gaps)
            alone, together = in_turns(partial(self.fit, paths, "--jobs", 1), partial(self.fit, paths))
            seconds, memory, summary = min(together, key=lambda run: run[0])
            self.check_recovered(cohorts.CAV_LIKE, 3)
            growth.append(f"{seconds:.1f} s and {memory:.2f} GB")

        name = f"21 parameters, 1,000,000 subjects at CAV's visit times ({summary['n_rows']:,} rows), whole command"
        report.timed(name, seconds, 2, 1, memory, (3, 1.5))
        report.fact("10,000, 100,000 and 1,000,000 subjects", "; ".join(growth))
        self.agree(alone[0][2]["minus2loglik"] == summary["minus2loglik"], "one core and all")
        one, every = (min(run[2]["seconds"]["fit"] for run in runs) for runs in (alone, together))
        report.scaling("fitting 1,000,000 subjects", one, every)

        spent = {}
        inside, _ = kernel_seconds(lambda: spent.update(api.fit(*paths, jobs=1).summary["seconds"]))
        report.detail("The kernels' share of fitting 1,000,000 subjects", f"{inside / spent['fit']:.0%}")
        with_report, _, _ = fit_command(*paths, self.results)
        report.fact("The default report adds, on 1,000,000 subjects", f"{with_report - seconds:.1f} s")

    def nine_states(self):
        defaults = {"covariates": ["dage"]}
        paths = cohorts.write(self.folder, "nine", cohorts.NINE_STATES, 100_000, defaults, spread_first=True)
        seconds, _, _ = self.fit(paths)
        self.check_recovered(cohorts.NINE_STATES, 2)
        self.report.timed("9 states, 20 transitions, 100,000 subjects, whole command", seconds, 10, 3)

    def splines(self):
        defaults = COVARIATES | {"hazard": "spline"}
        paths = cohorts.write(self.folder, "splines", cohorts.ILLNESS_DEATH, 100_000, defaults, power=1.3)
        seconds, memory, _ = self.fit(paths)
        name = "Automatic splines, exact grid, 100,000 subjects, whole command"
        self.report.timed(name, seconds, 20, 5, memory, (3, None))


def large_fits(report, folder, agree):
    fits = LargeFits(report, folder, agree)
    fits.like_cav()
    cav = pd.read_csv(CAV)
    bootstrap = partial(api.fit, BASELINE, cav, bootstrap=1000)
    one, every = best_seconds(partial(bootstrap, jobs=1), bootstrap)
    report.scaling("1,000 replicates", one, every)
    fits.nine_states()
    fits.splines()


def baseline_against_release(report, agree):
    """The small fit and its bootstrap must not pay for what has been added since."""
    for name, options in (
        ("The 21-parameter fit, warm", {"runs": 30}),
        ("1,000 bootstrap replicates of that fit", {"runs": 1, "bootstrap": 1000}),
    ):
        then, now = fits_in_turns(report.release, BASELINE, CAV, **options)
        agree(abs(now.minus2loglik - then.minus2loglik) < 1e-6, "-2 log L, now and in the release")
        report.against_release(name, now.seconds, then.seconds, must=1)
