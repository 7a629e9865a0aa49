"""Our figures beside those that were published for real data."""

from pathlib import Path

from against_r_msm import CASES, CAV
from recording import table

from msm_cli import api

SPECS = Path(__file__).resolve().parent.parent / "specs"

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


def thesis() -> str:
    visits = api.fit(CASES["gompertz"].spec, CAV)
    splines = api.fit(SPECS / "cav_splines.yaml", CAV, overrides=["fit.smoothing=ubre"]).summary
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
    return f"""### Machado's thesis on CAV

The three-state models of Machado (2018), on the same real data, with `time: {{grid: visits, evaluate: left}}`.

{table(["", "ours", "published"], rows)}

**The spline fits agree in AIC and degrees of freedom, but not in all else.** The λ and the five-year probabilities that
the thesis prints do not belong to a fit of the public data with that AIC: its λ give 11.7 degrees of freedom there, and
its P(cav -> cav) is 0.699 where ours is 0.576. One of its tables has censored rows that the public file lacks, so it
may mix two versions of the data. The criterion for λ also has several local minima here, so `msm` tries [several
starts](methods.md#splines).

**Our default gives other numbers.** The thesis, like R msm, holds each hazard at its value at the last visit. By
default we let it change continuously, which is [a different model](methods.md#time-grids):

{table(["Gompertz slope (standard error)", "held between visits", "continuous time"], slopes)}"""


def expectancies() -> str:
    found = api.expectancy(STROKE, [65, 75, 85], 125).query("from_state == 'marginal' and in_state == 'total'")
    rows = [
        (row.profile, f"{row.time:g}", f"{row.estimate:.2f}", f"{PUBLISHED_TOTALS[row.profile][int(row.time)]:.2f}")
        for row in found.itertuples()
    ]
    return f"""### Published life expectancies

Total life expectancy in the stroke model of van den Hout and Matthews (2010). Their data (CFAS) are not public, so
nothing is fitted: this checks `msm expectancy` at their published coefficients.

{table(["", "age", "ours", "published"], rows)}

Exact agreement is not possible. The coefficients are rounded to three decimals, and the paper predicts at the mean of
education without printing it. We use 0.22, **chosen because it fits their table**, so one number here is tuned."""
