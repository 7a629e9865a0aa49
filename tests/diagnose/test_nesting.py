"""Pairs of models that are nested, or only look it. Nothing is fitted: each answer follows from the algebra."""

import numpy as np
import pytest
from check_examples import cohort
from models import ILLNESS_DEATH, quiet

from msm_cli.data.steps import load_panel
from msm_cli.diagnose.comparing.nesting import why_not_nested
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.spec.load import load_spec

DATA = cohort(120, 1).assign(
    grade=lambda rows: rows["id"] % 3,
    count=lambda rows: rows["id"] % 40,
    town=lambda rows: np.array(list("abc"))[rows["id"] % 3],
    age=lambda rows: rows["time"] + 60 + rows["id"] % 20,
    year=lambda rows: rows["time"] + 2000,
    partial=lambda rows: rows["x"].mask(rows["id"] % 5 == 0),
)
ONSET, WELL_DEATH, ILL_DEATH = ILLNESS_DEATH["transitions"]


def model(hazard="exponential", covariates=(), moves=None, data=None, clock="time", rows=DATA, **blocks):
    spec = ILLNESS_DEATH | {
        "data": ILLNESS_DEATH["data"] | (data or {}),
        "defaults": {"hazard": hazard, "covariates": list(covariates), "clock": clock},
        "transitions": dict.fromkeys(ILLNESS_DEATH["transitions"]) | (moves or {}),
    }
    spec = load_spec(spec | blocks)
    return Model(spec, data_facts(spec, quiet(load_panel, spec, rows)))


def steps(*breaks):
    return {"form": "piecewise", "breaks": list(breaks)}


def spline(smoothing=0, **settings):
    return {"form": "spline", "lambda": smoothing} | settings


def on(*covariates, **more):
    return {"covariates": covariates} | more


def shaped(hazard, *covariates, **more):
    return {"hazard": hazard, "covariates": covariates} | more


def timed(hazard, *covariates):
    return {"moves": {ONSET: shaped(hazard, *covariates, effects="time")}}


def fixed(term, value):
    return [{"fix": term, "value": value}]


def tied(factor):
    return {ILL_DEATH: {"equals": f"{factor} * q(well, dead)"}}


def misread(first_state="certain", covariates=(), **states):
    return {"misclassification": {"states": states, "first_state": first_state, "covariates": list(covariates)}}


def first(*covariates, **more):
    return {"initial_state": {"states": ["well", "ill"], "covariates": list(covariates)} | more}


def selected(*covariates, link="logit"):
    return {"missing": {"model": "selection", "covariates": list(covariates), "link": link}}


YEARS = {"time": "year"}
STAY = {ILL_DEATH: {"hazard": "weibull", "clock": "time_in_state"}}
NESTED = {
    "a constant in a gamma": (timed("exponential", "x"), timed("gamma", "x")),
    "a Weibull in a generalised gamma": ({"moves": {ONSET: shaped("weibull", "x")}}, timed("gengamma", "x")),
    "a gamma in a generalised gamma": (timed("gamma", "x"), timed("gengamma", "x")),
    "a lognormal in a generalised gamma": (timed("lognormal", "x"), timed("gengamma", "x")),
    "a Weibull on time": (timed("weibull", "x"), {"moves": {ONSET: shaped("weibull", "x", "w")}}),
    "a constant in a Weibull": ({}, shaped("weibull")),
    "a constant in a spline": ({}, shaped(spline(10))),
    "some of the breaks": (shaped(steps(3)), shaped(steps(1, 3))),
    "a break as a covariate": (shaped(steps(3)), on("late", "x", derive={"late": "time >= 3"})),
    "breaks in calendar years": (shaped(steps(3)), shaped(steps(2001, 2003), data=YEARS)),
    "Gompertz from any origin": (shaped("gompertz"), shaped("gompertz", "x", time={"origin": 4})),
    "Gompertz in calendar years": (shaped("gompertz", data=YEARS), shaped("gompertz", "x", data=YEARS)),
    "Weibull in calendar years": (shaped("weibull", data=YEARS), shaped("weibull", "x", data=YEARS)),
    "Gompertz in a stiff spline": (shaped("gompertz"), shaped(spline(1e6, basis="pspline"))),
    "Gompertz as a covariate": (shaped("gompertz"), shaped("weibull", "t", derive={"t": "time"})),
    "Weibull as a covariate": (
        shaped("weibull"),
        on("log_t", "x", derive={"log_t": "log(time)"}, rows=DATA.eval("time = time + 1")),
    ),
    "lognormal": (shaped("lognormal"), shaped("lognormal", "x")),
    "some of the knots": (shaped(spline(knots=[0, 3, 7])), shaped(spline(knots=[0, 3, 5, 7]))),
    "one spline": (shaped(spline(5, size=6)), shaped(spline(5, size=6), "x")),
    "a line in a smooth": (on("x"), on({"smooth": "x", "lambda": 1})),
    "a centred covariate": (on("z", derive={"z": "(x - 2) / 10"}), on("x", "w")),
    "a renamed covariate": (on("a", derive={"a": "x > 0"}), on("b", "w", derive={"b": "x > 0"})),
    "a trend in a factor": (on("grade"), on("grade", data={"categorical": {"grade": 1}})),
    "one level of a factor": (on("b", derive={"b": 'town == "b"'}), on("town")),
    "another reference": (on("town"), on("town", "x", "town:x", data={"categorical": {"town": "c"}})),
    "a flag of blanks": (on("b", derive={"b": "missing(partial)"}), on("b", "w", derive={"b": "missing(partial)"})),
    "a first value": (on("a", derive={"a": "first(age)"}), on("a", "x", derive={"a": "first(age) - 70"})),
    "a shared effect": (on("x", constraints=[{"equal": "x"}]), on("x")),
    "a fixed effect": (on("x", constraints=fixed("x", 0.5)), on("x")),
    "a slope fixed at 0": (shaped("gompertz", constraints=fixed("slope", 0)), shaped("weibull")),
    "a shared shape": (shaped("weibull", constraints=[{"equal": "log_shape"}]), shaped("weibull")),
    "a tied hazard": (shaped("weibull", moves=tied(2)), shaped("weibull")),
    "the same tie": ({"moves": tied(2)}, on("x", moves=tied(2))),
    "no recovery": ({}, on("x", moves={"ill -> well": None})),
    "Markov": ({}, {"moves": STAY}),
    "no errors": ({}, misread(well=["ill"])),
    "fewer errors": (misread(well=["ill"]), misread(well=["ill"], ill=["well"], covariates=["x"])),
    "another first reference": (first("x"), first("x", "w", reference="ill")),
    "a link without covariates": (selected(link="probit"), selected("x")),
}
NOT_NESTED = {
    "other breaks": (shaped(steps(3)), shaped(steps(2, 6)), "other breaks"),
    "nearly the same break": (shaped(steps(3)), shaped(steps(1, 3.0001)), "other breaks"),
    "the same break in other years": (shaped(steps(2003), data=YEARS), shaped(steps(1, 4)), "other breaks"),
    "breaks in a spline": (shaped(steps(3)), shaped(spline()), "piecewise"),
    "a break that the grid moves": (
        shaped(steps(3)),
        on("late", "x", derive={"late": "time >= 3"}, time={"grid": "visits", "evaluate": "left"}),
        "grid",
    ),
    "other knots": (shaped(spline(size=4)), shaped(spline(size=6)), "other knots"),
    "another basis": (shaped(spline(size=5)), shaped(spline(size=8, basis="pspline")), "another basis"),
    "a stiffer spline": (shaped(spline(1, size=5)), shaped(spline(1000, size=5), "x", "w"), "penalises"),
    "a penalised slope": (shaped("gompertz"), shaped(spline(100, basis="pspline", penalty_order=1)), "penalises"),
    "other knots of a smooth": (on({"smooth": "x", "size": 4}), on({"smooth": "x", "size": 6}), "covariates"),
    "another clock": (shaped("gompertz"), shaped("gompertz", "x", clock="time_in_state"), "another clock"),
    "another time scale": (shaped("gompertz"), shaped("gompertz", "x", data={"time": "age"}), "another clock"),
    "another origin": (shaped("weibull"), shaped("weibull", "x", time={"origin": -1}), "origin"),
    "another form": (shaped("weibull"), shaped("lognormal", "x"), "weibull"),
    "a log-logistic in a generalised gamma": (timed("loglogistic"), timed("gengamma"), "loglogistic"),
    "effects on the hazard": ({"moves": {ONSET: shaped("gamma", "x")}}, timed("gamma", "x", "w"), "on time"),
    "a constant in a lognormal": ({}, shaped("lognormal"), "exponential hazard"),
    "a form beside a moving covariate": (shaped("weibull"), on("t", "x", derive={"t": "time"}), "weibull"),
    "a form beside a constraint": (shaped("weibull", "x", constraints=fixed("x", 0)), shaped("gompertz", "x"), "weib"),
    "a threshold": (on("high", derive={"high": "x > 0"}), on("x", "w"), "covariates"),
    "one name for two things": (on("z", derive={"z": "x > 0"}), on("z", "w", derive={"z": "x > 1"}), "define z"),
    "either side of a threshold": (on("z", derive={"z": "count > 9"}), on("z", "w", derive={"z": "count >= 9"}), "z"),
    "another constant": (
        on("z", derive={"z": "x > k"}, constants={"k": -1}),
        on("z", "w", derive={"z": "x > k"}, constants={"k": -2}),
        "define z",
    ),
    "other fillings of blanks": (
        on("z", derive={"z": "0 if missing(partial) else partial"}),
        on("z", "w", derive={"z": "1 if missing(partial) else partial"}),
        "define z",
    ),
    "other values in the file": (on("x"), on("x", "w", rows=DATA.eval("x = x ** 3")), "covariates"),
    "a factor in a trend": (on("grade", data={"categorical": {"grade": 0}}), on("grade", "x", "w"), "covariates"),
    "a product": (on("x:w"), on("x", "w"), "covariates"),
    "a covariate elsewhere": ({"moves": {ONSET: on("x")}}, on("w", moves={ILL_DEATH: on("x")}), "x on well -> ill"),
    "another fixed value": (on("x", constraints=fixed("x", 1)), on("x", "w", constraints=fixed("x", 2)), "constrains"),
    "a fixed effect against none": ({}, on("x", "w", constraints=fixed("x", 1)), "constrains x"),
    "a shared slope": (shaped("gompertz"), shaped("gompertz", "x", constraints=[{"equal": "slope"}]), "slope"),
    "shared elsewhere": (
        on("x", constraints=[{"equal": "x", "transitions": [ONSET, WELL_DEATH]}]),
        on("x", "w", constraints=[{"equal": "x", "transitions": [ONSET, ILL_DEATH]}]),
        "constrains x",
    ),
    "a tie in the larger": ({}, on("x", moves=tied(1)), "equals"),
    "another tie": ({"moves": tied(1)}, on("x", moves=tied(2)), "equals"),
    "a move that cannot vanish": ({}, on("x", moves={"ill -> well": {"equals": "q(well, ill)"}}), "well"),
    "another move": ({"moves": {"ill -> well": None}}, on("x"), "only that has ill -> well"),
    "another healthy age": (
        {"moves": STAY, "onset": {"healthy_at": -1}},
        on("x", moves=STAY, onset={"healthy_at": -5}),
        "onset",
    ),
    "other errors": (misread(well=["ill"]), on("x") | misread(ill=["well"]), "well as ill"),
    "errors' covariates": (misread(well=["ill"], covariates=["x"]), on("x") | misread(well=["ill"]), "misclass"),
    "certain first rows": (
        misread(well=["ill"]) | first(),
        on("x") | misread("uncertain", well=["ill"]) | first(),
        "free of",
    ),
    "first states' covariates": (first("x"), on("x") | first(), "first state"),
    "selection's covariates": (selected("x"), on("x") | selected(), "being observed"),
    "another link": (selected("x", link="probit"), selected("x", "w"), "links"),
}


@pytest.mark.parametrize("name", NESTED)
def test_a_special_case_is_recognised(name):
    small, large = NESTED[name]
    rows = {"rows": large.get("rows", DATA)}
    assert why_not_nested(model(**small | rows), model(**large)) is None


@pytest.mark.parametrize("name", NOT_NESTED)
def test_what_is_no_special_case_is_told_with_its_reason(name):
    small, large, reason = NOT_NESTED[name]
    assert reason in why_not_nested(model(**small), model(**large))
