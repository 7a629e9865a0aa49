"""Time msm beside R msm in one run, check that the answers agree, and print each time beside its targets.

python benchmarks/speed.py [--quick | --only PART... | --write]
"""

import argparse
import compileall
import os
import tempfile
import warnings
from functools import partial
from pathlib import Path

import centres
import cohorts
import cycles
import default_report
import frailty
import large_fits
import large_models
import long_histories
import numpy as np
import pandas as pd
from measuring import (
    CAV,
    ROOT,
    TURNS,
    best_seconds,
    command,
    fit_command,
    hardware,
    kernel_seconds,
    once,
    r_baseline,
    r_hidden_states,
    vector_instructions,
    warm,
)
from reporting import Report, agree

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.likelihood.build import build_likelihood
from msm_cli.spec.load import load_spec

HERE, SPECS = ROOT / "benchmarks", ROOT / "specs"
BASELINE = SPECS / "cav_covariates.yaml"
COVARIATES = {"covariates": ["dage", "ihd"]}


def small_fits(report, r):
    cav = pd.read_csv(CAV)
    results = api.fit(BASELINE, cav)
    ihd = results.estimates.query("term == 'ihd'")
    agree(abs(results.summary["minus2loglik"] - r["minus2loglik"]) < 1e-3, "-2 log L")
    agree((abs(ihd["estimate"] - r["ihd"]) < 0.02 * ihd["std_error"]).all(), "estimates")
    agree(np.allclose(ihd["std_error"], r["errors"], rtol=0.02), "standard errors")
    report.fact(
        "-2 log L of the 21-parameter fit", f"{results.summary['minus2loglik']:.5f}; R msm {r['minus2loglik']:.5f}"
    )

    def fits(spec, data, **options):
        return warm(lambda: agree(api.fit(spec, data, **options).summary["converged"], f"{spec} did not converge"))

    report.timed(
        "The 21-parameter fit with standard errors, warm", warm(lambda: api.fit(BASELINE, cav), 20), 1 / 100, 1 / 500
    )
    report.timed(
        "1,000 bootstrap replicates of it", warm(lambda: api.fit(BASELINE, cav, bootstrap=1000), 1), 1.5, 1 / 3
    )
    unasked = ["life_expectancy=null"]
    report.timed("Weibull, exact grid", fits(SPECS / "cav_weibull.yaml", cav, overrides=unasked), 1 / 10, 1 / 50)
    weibull = api.fit(SPECS / "cav_weibull.yaml", cav)
    report.timed(
        "Its expectancies at 3 times, 1,000 draws", warm(lambda: api.expectancy(weibull, [0, 2, 5], 15)), 1 / 10
    )
    splines = SPECS / "cav_splines.yaml"
    by_ubre = ["fit.smoothing=ubre"]  # the default, and the thesis's method
    report.timed("Automatic splines, `grid: visits`", fits(splines, cav, overrides=by_ubre), 1 / 10, 1 / 50)
    report.timed("Automatic splines, exact grid", fits(splines, cav, overrides=[*by_ubre, "time.grid=exact"]), 1)
    semi, stroke = HERE / "specs" / "semi_markov.yaml", pd.read_csv(HERE / "data" / "stroke.csv")
    report.timed("Semi-Markov, 1,500 subjects", fits(semi, stroke), 1 / 10, 1 / 50)
    studentised = ["bootstrap={replicates: 450, type: studentised, strata: first_state}"]
    report.timed("450 studentised replicates of it", once(lambda: api.fit(semi, stroke, overrides=studentised))[0], 5)
    relapsing = pd.read_csv(ROOT / "data_samples" / "relapsing_like.csv")
    labels = load_spec(SPECS / "relapsing.yaml").transitions
    without_values = [f"transitions.{label}.values=null" for label in labels]
    seconds = fits(SPECS / "relapsing.yaml", relapsing, overrides=without_values)
    report.timed("Semi-Markov with recovery, 600 subjects, four Weibull hazards", seconds, 1 / 4, 1 / 20)
    missed, lost = (pd.read_csv(HERE / "data" / f"{name}.csv") for name in ("missed_visits", "lost"))
    report.timed("Selection model, 2,000 subjects", fits(HERE / "specs" / "selection.yaml", missed), 1 / 10, 1 / 50)
    report.timed("Five-state model of loss, exact Weibull", fits(HERE / "specs" / "five_state.yaml", lost), 1)

    fitted = results.fitted
    likelihood = build_likelihood(fitted.model, load_panel(fitted.spec, cav))
    inside = min(kernel_seconds(lambda: likelihood.evaluate(fitted.free))[0] for _ in range(200))
    report.detail(
        "Kernels, value and gradient of that model, one core", f"{1e9 * inside / likelihood.pieces:.0f} ns a piece"
    )
    counts = vector_instructions()
    report.detail("Vector multiply-adds in the forward and backward loops", " and ".join(map(str, counts.values())))


def hidden_states(report, folder):
    """R exports its data, and has its manual's starts, near the answer. msm is given no start, and tries several."""
    r_seconds, minus2loglik = r_hidden_states(folder / "fev.csv")
    fit = partial(api.fit, HERE / "specs" / "fev.yaml", pd.read_csv(folder / "fev.csv"))
    agree(abs(fit().summary["minus2loglik"] - minus2loglik) < 1e-2, "-2 log L of the hidden states")
    seconds = warm(fit)
    report.fact(
        "Hidden states behind `fev` with no starts given, against R msm from its manual's starts",
        f"{seconds:.3g} s against {r_seconds:.3g} s: {r_seconds / seconds:.0f} times as fast",
        {"must 30": r_seconds / seconds >= 30},
    )


def life_table_cycles(report):
    """Time is in months, and the table in years."""
    table = {"file": str(ROOT / "data_samples" / "life_table_like.csv"), "age": "age", "by": ["sex"], "rate": "mx"}
    spec = {
        "states": {"well": 1, "ill": 2, "dead": 3},
        "data": {"exact_entry": ["dead"], "censored": {99: "alive"}},
        "derive": {"age": "age0 + time / 12"},
        "life_table": table,
        "transitions": {
            "well -> ill": {"hazard": "weibull", "values": {"intercept": -5, "log_shape": 0.2}},
            "well -> dead": {"life_table": "only"},
            "ill -> dead": {"life_table": "add", "values": {"intercept": -4.5}},
        },
        "profiles": {"typical": {"age0": 50.3, "sex": "m"}},
        "simulate": {
            "subjects": 1000,
            "covariates": {"sex": {"shares": {"f": 0.5, "m": 0.5}}, "age0": {"uniform": [50, 80]}},
            "visits": {"every": 12, "until": 120},
            "follow_up": 120,
        },
    }
    results = api.fit(spec, api.simulate(spec))
    seconds = warm(lambda: api.predict(results, 0, cycle=1, cycles=720, draws=1000))
    report.timed("720 monthly cycles with a life table, 1,000 draws", seconds, 1, 1 / 4)


def commands(report, folder):
    def best(*more):
        return min(fit_command(BASELINE, CAV, folder / "cav", *more)[0] for _ in range(4))

    plain = best("--no-report")
    report.timed("The 21-parameter fit, whole command, `--no-report`", plain, 1 / 4, 1 / 8)
    added = best() - plain
    report.fact("The default report adds", f"{added:.1f} s", {"must 5 s": added <= 5})
    quick = [min(command(*arguments)[0] for _ in range(5)) for arguments in (["--help"], ["check", BASELINE])]
    report.fact(
        "`msm --help`; `msm check SPEC`", f"{quick[0]:.2f} s; {quick[1]:.2f} s", {"must 0.5 s": max(quick) <= 0.5}
    )
    for name, more in (("`--no-report`", ["--no-report"]), ("with the report", [])):
        fresh = os.environ | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
        first, again = (fit_command(BASELINE, CAV, folder / "cav", *more, environment=fresh)[0] for _ in range(2))
        report.fact(f"Compiling on the first run, {name}", f"{first - again:.1f} s", {"aim 15 s": first - again <= 15})


def standardising(report, folder):
    """The population is 10,000 simulated subjects, each with a donor's age of their own."""
    spec, people = cohorts.write(
        folder, "people", cohorts.CAV_LIKE, 10_000, COVARIATES | {"hazard": "weibull"}, power=1.3
    )
    fit_command(spec, people, folder / "people", "--no-report")
    asked = ["expectancy", folder / "people", "--at", 0, "--until", 15, "--over", people, "--draws", 1000]
    seconds, memory, _ = min(command(*asked) for _ in range(TURNS))
    name = "Expectancies standardised over 10,000 subjects, Weibull, 1,000 draws, whole command"
    report.timed(name, seconds, 1, memory=memory, memory_limits=(1, None))


def economics(report):
    """A log-logistic fit with a yearly life table, three uncertain inputs and an arm whose effect wanes."""
    trial = api.fit(SPECS / "trial.yaml", ROOT / "data_samples" / "trial_like.csv")
    years = api.rewards(trial, 0, 40, overrides="rewards.years={per_time: {alive: 1}}", draws=0)
    expectancies = api.expectancy(trial, 0, 40, draws=0).query("in_state == 'total'")
    agree(np.allclose(years.query("reward == 'years'")["estimate"], expectancies["estimate"]), "years as a reward")
    seconds = warm(lambda: api.rewards(trial, 0, 40, draws=1000))
    report.timed("QALYs and costs of three arms over 40 years, 1,000 draws", seconds, 1 / 10)


def wide_reading(report, folder):
    spec_path, long_path = cohorts.write(folder, "long", cohorts.CAV_LIKE, 100_000, COVARIATES)
    visits = pd.read_csv(long_path)
    visits["wave"] = visits.groupby("id").cumcount()
    wide = visits.pivot(index=["id", "dage", "ihd"], columns="wave", values=["time", "state"])
    wide.columns = [f"{name}{wave}" for name, wave in wide.columns]
    wide_path = folder / "wide.csv"
    wide.to_csv(wide_path, float_format="%.10g")

    read_long = partial(load_panel, load_spec(spec_path), long_path)
    wide_spec = load_spec(spec_path, ['data.wide={time: "time{wave}", state: "state{wave}"}'])
    read_wide = partial(load_panel, wide_spec, wide_path)
    for field in ("time", "recorded"):
        agree(np.array_equal(getattr(read_long(), field), getattr(read_wide(), field)), "wide and long rows")
    long_seconds, wide_seconds = best_seconds(read_long, read_wide)
    report.fact(
        "Reading 100,000 subjects, wide against long",
        f"{wide_seconds:.2f} s against {long_seconds:.2f} s",
        {"must twice": wide_seconds <= 2 * long_seconds},
    )


def parts(report, r):
    """By name, in the order of the page."""
    folder = report.folder
    return {
        "small_fits": partial(small_fits, report, r),
        "release": partial(large_fits.baseline_against_release, report, agree),
        "hidden_states": partial(hidden_states, report, folder),
        "frailty": partial(frailty.small_cohort, report, folder, agree),
        "long_histories": partial(long_histories.growth, report),
        "life_table": partial(life_table_cycles, report),
        "economics": partial(economics, report),
        "commands": partial(commands, report, folder),
        "cycles": partial(cycles.semi_markov, report, folder, agree),
        "standardising": partial(standardising, report, folder),
        "checks": partial(default_report.with_checks, report, folder, agree),
        "centres": partial(centres.many_levels, report, folder, agree),
        "large_fits": partial(large_fits.large_fits, report, folder, agree),
        "large_models": partial(large_models.against_release, report, folder, agree),
        "large_frailty": partial(frailty.large_cohort, report, folder, agree),
        "large_wide_file": partial(wide_reading, report, folder),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--quick", action="store_true", help="leave out the large cohorts")
    choice.add_argument("--only", nargs="+", metavar="PART", help="run these alone, as named in `parts`")
    choice.add_argument("--write", action="store_true", help="run all, and replace the tables in docs/performance.md")
    options = parser.parse_args()
    warnings.simplefilter("ignore", api.MsmWarning)
    # As pip does on installing. Under PYTHONDONTWRITEBYTECODE, every command would compile its modules afresh.
    compileall.compile_dir(ROOT / "msm_cli", quiet=1)
    r = r_baseline()
    machine = f"{hardware()}. R = {r['seconds']:.2f} s, with R msm {r['version']}."
    print(machine)
    with tempfile.TemporaryDirectory() as folder:
        report = Report(r["seconds"], Path(folder))
        by_name = parts(report, r)
        for name in options.only or by_name:
            if name not in by_name:
                parser.error(f"there is no part {name}, only {', '.join(by_name)}")
            if not (options.quick and name.startswith("large_")):
                by_name[name]()
    if options.write:
        report.write_page(machine)


if __name__ == "__main__":
    main()
