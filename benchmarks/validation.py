"""Rewrite docs/validation.md: our figures beside R msm's, run now, and beside published ones.

Needs R with its msm package. The simulation studies are not run again: benchmarks/studies.py saves their tables.
"""

import io
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gap_study
import log_axis
import pandas as pd
import rare_hazard
import simulated_test
import studies

from msm_cli import __version__, api

ROOT = Path(__file__).resolve().parent.parent
CAV = ROOT / "data_samples" / "cav.csv"
PAGE = ROOT / "docs" / "validation.md"

STATES = ["well", "mild", "severe", "dead"]
FORWARD = ["well -> mild", "well -> dead", "mild -> severe", "mild -> dead", "severe -> dead"]
DATA = {"subject": "PTNUM", "time": "years", "exact_entry": ["dead"]}
FOUR_STATES = {
    "states": {name: code for code, name in enumerate(STATES, 1)},
    "data": DATA,
    "transitions": [*FORWARD, "mild -> well", "severe -> mild"],
}
THREE_STATES = {
    "states": {"well": 1, "cav": [2, 3], "dead": 4},
    "data": DATA | {"impossible": "keep_previous", "where": "years <= 15 and not missing(pdiag)"},
    "transitions": ["well -> cav", "well -> dead", "cav -> dead"],
}
IHD = {"derive": {"ihd": 'pdiag == "IHD"'}}


@dataclass(frozen=True)
class Case:
    title: str
    spec: dict[str, Any]


# By the names that R_SCRIPT gives its fits.
CASES = {
    "plain": Case("Four states, with recovery", FOUR_STATES),
    "covariates": Case(
        "Two covariates on every transition", FOUR_STATES | IHD | {"defaults": {"covariates": ["dage", "ihd"]}}
    ),
    "censored": Case(
        "Censored states",
        FOUR_STATES | {"data": DATA | {"state": "masked", "censored": {99: "alive", 23: ["mild", "severe"]}}},
    ),
    "piecewise": Case(
        "Three states, piecewise hazards",
        THREE_STATES | {"defaults": {"hazard": {"form": "piecewise", "breaks": [4.5, 8.5]}}},
    ),
    "gompertz": Case(
        "Three states, Gompertz on visits, shared effects",
        THREE_STATES
        | IHD
        | {
            "defaults": {"hazard": "gompertz", "covariates": ["dage", "ihd"]},
            "constraints": [{"equal": "dage"}, {"equal": "ihd"}],
            "time": {"grid": "visits", "evaluate": "left"},
        },
    ),
    "misclassified": Case(
        "Misclassified grades",
        FOUR_STATES
        | {
            "transitions": FORWARD,
            "misclassification": {
                "first_state": "certain",
                "states": {"well": ["mild"], "mild": ["well", "severe"], "severe": ["mild"]},
            },
        },
    ),
}

# Prints rows of case, target, term, estimate and std_error, in our names.
R_SCRIPT = r"""
suppressMessages(library(msm))
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
data$ihd <- as.numeric(data$pdiag == "IHD")
known <- data[!is.na(data$pdiag), ]
three <- known[known$years <= 15, ]
three$state <- ave(c(1, 2, 2, 3)[three$state], three$PTNUM, FUN = cummax)
four <- c("well", "mild", "severe", "dead")
both <- rbind(c(0, .13, 0, .04), c(.2, 0, .3, .04), c(0, .13, 0, .3), 0)
forward <- both * upper.tri(both)
illness <- rbind(c(0, .08, .04), c(0, 0, .1), 0)
errors <- rbind(c(0, .1, 0, 0), c(.1, 0, .1, 0), c(0, .1, 0, 0), 0)
tight <- list(fnscale = 4000, reltol = 1e-10, maxit = 10000)

say <- function(case, target, term, estimate, error = NA)
  cat(sprintf("%s,%s,%s,%.12g,%.12g\n", case, target, term, estimate, error), sep = "")
pairs <- function(states, word) outer(states, states, paste, sep = word)
report <- function(case, fit, states = four, terms = c(), scales = rep(1, length(terms))) {
  say(case, "fit", "minus2loglik", fit$minus2loglik)
  moves <- fit$qmodel$imatrix == 1
  terms <- c(logbaseline = "intercept", terms)
  for (k in seq_along(terms)) {
    name <- names(terms)[k]
    scale <- c(1, scales)[k]
    say(case, pairs(states, " -> ")[moves], terms[k], fit$Qmatrices[[name]][moves] / scale,
        fit$QmatricesSE[[name]][moves] / scale)
  }
}

plain <- msm(state ~ years, PTNUM, data, both, deathexact = 4, control = tight)
report("plain", plain)
say("probability", pairs(four, " -> ")[1:3, ], "", pmatrix.msm(plain, t = 5)[1:3, ])
say("stay", four[1:3], "", sojourn.msm(plain)$estimates)
say("expectancy", four[1:3], "", totlos.msm(plain, start = 1, tot = 15)[1:3])
report("covariates", msm(state ~ years, PTNUM, transform(known, donor = dage / 30), both, deathexact = 4,
                         covariates = ~ donor + ihd, center = FALSE, control = tight),
       terms = c(donor = "dage", ihd = "ihd"), scales = c(30, 1))
report("censored", msm(masked ~ years, PTNUM, data, both, deathexact = 4, censor = c(99, 23),
                       censor.states = list(1:3, 2:3), control = tight))
report("piecewise", msm(state ~ years, PTNUM, three, illness, deathexact = 3, pci = c(4.5, 8.5), center = FALSE,
                        control = tight),
       c("well", "cav", "dead"), c("timeperiod[4.5,8.5)" = "from_4.5", "timeperiod[8.5,Inf)" = "from_8.5"))
report("gompertz", msm(state ~ years, PTNUM, transform(three, clock = years / 10, donor = dage / 30), illness,
                       deathexact = 3, covariates = ~ clock + donor + ihd, center = FALSE, control = tight,
                       constraint = list(donor = c(1, 1, 1), ihd = c(1, 1, 1))),
       c("well", "cav", "dead"), c(clock = "slope", donor = "dage", ihd = "ihd"), c(10, 30, 1))
hidden <- msm(state ~ years, PTNUM, data, forward, ematrix = errors, obstrue = firstobs, deathexact = 4,
              control = tight)
report("misclassified", hidden)
chances <- ematrix.msm(hidden, ci = "none")
say("misclassified", pairs(four, " as ")[errors > 0], "intercept", log(chances / diag(chances))[errors > 0])
say("version", format(packageVersion("msm")), "", 0)
"""

# van den Hout and Matthews (2010). Their intercepts are per month, so log 12 has been added.
STROKE = {
    "states": ["healthy", "stroke", "dead"],
    "data": {"time": "age", "exact_entry": ["dead"]},
    "time": {"origin": 78.5},
    "derive": {"age_centred": "age - 78.5"},
    "defaults": {"hazard": "gompertz", "covariates": ["male", "educated"]},
    "transitions": {
        "healthy -> stroke": {"values": {"intercept": -3.956, "slope": 0.103, "male": 0.272, "educated": 0.345}},
        "healthy -> dead": {"values": {"intercept": -2.916, "slope": 0.062, "male": 0.308, "educated": -0.395}},
        "stroke -> dead": {"values": {"intercept": -2.049, "slope": 0.050, "male": 0.388, "educated": 0.180}},
    },
    "initial_state": {
        "states": ["healthy", "stroke"],
        "covariates": ["age_centred", "male", "educated"],
        "values": {"stroke": {"intercept": -2.475, "age_centred": 0.036, "male": 0.369, "educated": -0.571}},
    },
    "profiles": {"women": {"male": 0, "educated": 0.22}, "men": {"male": 1, "educated": 0.22}},
}
PUBLISHED_TOTALS = {"women": {65: 16.46, 75: 11.05, 85: 6.94}, "men": {65: 13.60, 75: 8.82, 85: 5.34}}

# What the saved tables show. Read these again whenever the studies are run with other settings.
STUDY_REMARKS = {
    "splines": "The spread is as published, and our largest bias is somewhat larger. Like the thesis, this study holds "
    "hazards constant between yearly visits, while the true ones change continuously, so some bias is expected. "
    "With `--set study.piece=1 --replicates 50` the predictions hold them constant too. The largest bias is then "
    "0.009 ± 0.006, and none can be told from 0.",
    "missed_visits": "The conclusion is the paper's: the selection model is nearly unbiased, and the other two miss by "
    "about as much as they did there.",
    "onset_1": "γ is the effect of `time_in_state`, and a negative relative bias is towards 0. We do not reproduce the "
    "paper's bias with `em` here: ours cannot be told from 0, nor from that of `integrate`. The RMSE agrees.",
    "onset_2": "`em` is biased towards 0, as in the paper, but by less than it reports. The paper holds hazards "
    "constant over steps of 0.25 years and we do not; we have not shown that this is the cause. `integrate`, our "
    "default, shows no bias. `midpoint` is badly biased in both scenarios, and `impute` less so.",
    "centres": "There are 2,000 subjects in 40 centres, with about 30 onsets of illness in each. `urban` is the "
    "same throughout a centre. The study says nothing of few centres, or of centres with few events.",
    "frailty": "There are 400 subjects, who start well and are seen yearly for six years. The frailty acts on all "
    "moves but recovery. The interval for `sd` is from draws, and that for `log_sd` is Wald's.",
    "frailty_late": "The same model, fitted with `first_state: {healthy_at: 0}` to 400 subjects who enter 2 to 10 "
    "years later, if they are alive. Neither study says anything of an sd near 0, or of a frailty that is not normal.",
    "tests": "The model is true, and each test is at 5%. There are 300 subjects. In `survey` they have unequal weights "
    "and lie in 40 clusters, in which each is repeated up to three times. The study says nothing of splines, "
    "imputations, hidden states or rare events.",
    "tests_power": "The same design and fits, but the log hazard ratio of x for illness is 0.8 − 0.3 t, the log-hazard "
    "of death rises by 0.3 a year in the healthy, and by 0.4 a year of illness in the ill. x still has no effect on "
    "`ill -> dead`. One fault can fail another test: `constant` sees the effect of the time spent ill.",
    "stays": "There are 400 subjects with six yearly visits. The Weibull shapes are 1.5 for falling ill and 0.6 "
    "for recovering. A bias in `log_shape` is about the relative bias in the shape, and both are under "
    "5%. **The intervals for recovery miss the aim of 92 to 98% coverage.** Their standard errors are "
    "about a tenth less than the spread of the estimates.",
    "coverage": "This study is our own, of a small illness-death model with constant hazards. It says nothing of "
    "coverage with splines, rare events or a wrong model.",
}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def masked_cav() -> pd.DataFrame:
    """CAV, with a column in which some grades are hidden: 99 is any living state, and 23 is mild or severe."""
    data = pd.read_csv(CAV)
    hideable = (data["firstobs"] == 0) & (data["state"] < 4)
    masked = data["state"].mask(hideable & (data["state"] > 1) & (data.index % 4 == 0), 23)
    return data.assign(masked=masked.mask(hideable & (data.index % 9 == 0), 99))


def run_r(data: pd.DataFrame) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        script, file = Path(folder, "fits.R"), Path(folder, "cav.csv")
        script.write_text(R_SCRIPT)
        data.to_csv(file, index=False, na_rep="NA")
        done = subprocess.run(["Rscript", script, file], stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit("R failed, so the page is unchanged. Is its msm package installed?")
    return pd.read_csv(io.StringIO(done.stdout), names=["case", "target", "term", "estimate", "std_error"])


def fit_row(name: str, fit: Any, peer: pd.DataFrame) -> list[object]:
    own = peer[peer["case"] == name]
    both = fit.estimates.merge(own, on=["target", "term"], suffixes=("", "_r"), validate="1:1")
    if len(both) != len(fit.estimates):
        sys.exit(f"R gave {len(both)} of the {len(fit.estimates)} coefficients of {name}.")
    return [
        CASES[name].title,
        fit.summary["n_parameters"],
        f"{fit.summary['minus2loglik']:.4f}",
        f"{own.loc[own['term'] == 'minus2loglik', 'estimate'].item():.4f}",
        f"{((both['estimate'] - both['estimate_r']) / both['std_error']).abs().max():.4f}",
        f"{(both['std_error'] / both['std_error_r'] - 1).abs().max():.2%}",
    ]


def prediction_rows(fit: Any, peer: pd.DataFrame) -> list[tuple[str, str, str]]:
    moves = api.predict(fit, 0, 5, draws=0)
    stays = api.expectancy(fit, 0, 200, stay=True, draws=0)
    years = api.expectancy(fit, 0, 15, draws=0).query("from_state == 'well'")
    kinds = {
        "probability": ("P({}) at 5 years", moves.set_index(moves["from_state"] + " -> " + moves["to_state"])),
        "stay": ("Mean stay in {}", stays.set_index("in_state")),
        "expectancy": ("Years in {} of the first 15, from well", years.set_index("in_state")),
    }
    return [
        (label.format(target), f"{ours.loc[target, 'estimate']:.5f}", f"{theirs[target]:.5f}")
        for kind, (label, ours) in kinds.items()
        for theirs in [peer[peer["case"] == kind].set_index("target")["estimate"]]
        for target in ours.index.intersection(theirs.index, sort=False)
    ]


def against_r(fits: dict[str, Any], peer: pd.DataFrame) -> str:
    header = ["model", "parameters", "−2 log L, ours", "−2 log L, R", "estimates differ by", "errors differ by"]
    return f"""## R msm on CAV

These are real data: 622 heart transplant recipients ([credit](../data_samples/README.md)). For the censored model,
some grades were hidden by a fixed rule. R msm {peer.loc[peer["case"] == "version", "target"].item()} was run with
`center = FALSE`, rescaled covariates and `reltol = 1e-10`, so that both programs reach the maximum.

{table(header, [fit_row(name, fit, peer) for name, fit in fits.items()])}

The last two columns are the largest difference in any coefficient, in its standard errors, and the largest relative
difference in any standard error (of the hazards' terms only, in the last row). What remains comes from where each
optimiser stops, and from numerical second derivatives.

Predictions from the first model, beside `pmatrix.msm`, `sojourn.msm` and `totlos.msm`:

{table(["quantity", "ours", "R"], prediction_rows(fits["plain"], peer))}"""


def against_thesis(visits: Any) -> str:
    splines = api.fit(ROOT / "specs" / "cav_splines.yaml", CAV, overrides=["fit.smoothing=ubre"]).summary
    exact = api.fit(CASES["gompertz"].spec, CAV, overrides=["time.grid=exact"])
    rows = [
        ("Gompertz, AIC", f"{visits.summary['aic']:.3f}", "2932.953"),
        ("Splines (`specs/cav_splines.yaml --set fit.smoothing=ubre`), AIC", f"{splines['aic']:.1f}", "2931.7"),
        ("Splines, effective degrees of freedom", f"{splines['edf']:.1f}", "13.8"),
    ]
    held, moving = (fit.estimates.query("term == 'slope'").itertuples() for fit in (visits, exact))
    slopes = [
        (a.target, f"{a.estimate:.3f} ({a.std_error:.3f})", f"{b.estimate:.3f} ({b.std_error:.3f})")
        for a, b in zip(held, moving, strict=True)
    ]
    return f"""## Machado's thesis on CAV

The three-state models of Machado (2018), on the same real data, with `time: {{grid: visits, evaluate: left}}`.

{table(["", "ours", "published"], rows)}

**The spline fit is close, but not the same.** The criterion that chooses λ has several local minima on these data, so
the result depends on where the search starts. `msm` tries [several starts](methods.md#splines).

**Our default gives other numbers.** The thesis, like R msm, holds each hazard at its value at the last visit. By
default we let it change continuously, which is [a different model](methods.md#time-grids):

{table(["Gompertz slope (standard error)", "held between visits", "continuous time"], slopes)}"""


def against_published_expectancies() -> str:
    found = api.expectancy(STROKE, [65, 75, 85], 125).query("from_state == 'marginal' and in_state == 'total'")
    rows = [
        (r.profile, f"{r.time:g}", f"{r.estimate:.2f}", f"{published:.2f}", f"{r.estimate - published:+.3f}")
        for r in found.itertuples()
        for published in [PUBLISHED_TOTALS[r.profile][int(r.time)]]
    ]
    return f"""## Published life expectancies

Total life expectancy in the stroke model of van den Hout and Matthews (2010). Their data (CFAS) are not public, so
nothing is fitted: this checks `msm expectancy` at their published coefficients.

{table(["", "age", "ours", "published", "difference"], rows)}

Exact agreement is not possible. The coefficients are rounded to three decimals, and the paper predicts at the mean of
education without printing it. We use 0.22, **chosen because it fits their table**, so one number here is tuned."""


def simulation_studies() -> str:
    sections = [f"{studies.markdown([name])}\n{STUDY_REMARKS[name]}" for name in studies.STUDIES]
    introduction = """## Simulation studies

**All data in this section are simulated**, by `msm study`, from the designs in `specs/`. Our random numbers are not the
authors', so the figures can agree only within the Monte Carlo errors of both (± is one of ours).
`python benchmarks/studies.py` runs them again."""
    return "\n\n".join([introduction, *sections, gap_study.markdown()])


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("This needs R and its msm package. On Debian: apt-get install r-cran-msm")
    warnings.simplefilter("ignore", api.MsmWarning)
    data = masked_cav()
    peer = run_r(data)
    fits = {name: api.fit(case.spec, data) for name, case in CASES.items()}
    sections = [
        "# Validation",
        f"`make validation` writes this page, here with `msm` {__version__}. It needs R with its msm package, "
        "and takes about two minutes.",
        against_r(fits, peer),
        against_thesis(fits["gompertz"]),
        against_published_expectancies(),
        simulation_studies(),
        simulated_test.markdown(),
        log_axis.markdown(),
        rare_hazard.markdown(),
    ]
    PAGE.write_text("\n\n".join(sections) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
