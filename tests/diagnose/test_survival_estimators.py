"""The recorded numbers are from R survival 3.5-3, after:

cav <- read.csv("data_samples/cav.csv")
d <- cav[!duplicated(cav$PTNUM, fromLast = TRUE), ]
d$entry <- cav$age[!duplicated(cav$PTNUM)]
d$died <- d$state == 4
survey <- 0.5 + d$PTNUM %% 7 / 3
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from msm_cli.diagnose.nonparametric.cox import fit_cox
from msm_cli.diagnose.nonparametric.kaplan_meier import kaplan_meier

pytestmark = pytest.mark.filterwarnings("error")

# Rows 1, 50, 150 and 242 of summary(survfit(Surv(years, died) ~ 1, d)), and the same with weights = survey.
PLAIN = [
    [0.0027397260274, 0.998392282958, 0.995248708889, 1, 622, 1],
    [2.19452054795, 0.909012380746, 0.886555094155, 0.932038531837, 488, 1],
    [7.86301369863, 0.645594196713, 0.599905436036, 0.694762610559, 193, 1],
    [19.4602739726, 0, np.nan, np.nan, 1, 1],
]
WEIGHTED = [
    [0.0027397260274, 0.998023715415, 0.99416168981, 1, 927.666666667, 1.83333333333],
    [2.19452054795, 0.906779824707, 0.882144477014, 0.932103155345, 730.333333333, 1.83333333333],
    [7.86301369863, 0.660822320815, 0.612238324508, 0.713261686188, 290.166666667, 0.5],
    [19.4602739726, 0, np.nan, np.nan, 1.16666666667, 1.16666666667],
]
# f <- coxph(Surv(entry, age, died) ~ dage + sex, d, control = coxph.control(eps = 1e-11)); coef(f)
# summary(survfit(f, data.frame(dage = 30, sex = 1), start.time = 40.5), times = c(45, 55, 65))$surv
# Tied: Surv(floor(entry), ceiling(age), died). Weighted: weights = survey.
COX = [
    (False, False, [0.00457967599148, 0.106049353619], [0.829375580778, 0.477907660358, 0.134302277959]),
    (True, False, [0.00302709536196, 0.0587385731738], [0.823286008557, 0.517898954083, 0.178512761363]),
    (False, True, [0.0041207644091, 0.19918438031], [0.805716877333, 0.43624416473, 0.119610741768]),
    (True, True, [0.00228911215996, 0.165158423115], [0.812693220308, 0.481701577577, 0.160339057684]),
]
AGES = [45, 55, 65]


@pytest.fixture(scope="module")
def cav():
    rows = pd.read_csv(Path(__file__).parents[2] / "data_samples" / "cav.csv")
    rows["entry"] = rows.groupby("PTNUM").age.transform("first")
    last = rows.drop_duplicates("PTNUM", keep="last")
    return last.assign(died=last.state == 4, survey=0.5 + last.PTNUM % 7 / 3)


@pytest.mark.parametrize(("weighted", "expected"), [(False, PLAIN), (True, WEIGHTED)])
def test_kaplan_meier_agrees_with_r(cav, weighted, expected):
    curve = kaplan_meier(cav.years, cav.died, cav.survey if weighted else None)
    assert list(curve) == ["time", "kaplan_meier", "km_lower", "km_upper", "at_risk", "deaths"]
    assert len(curve) == 242
    assert_allclose(curve.iloc[[0, 49, 149, 241]], expected, rtol=1e-10)


def test_band_by_hand():
    curve = kaplan_meier([0, 1, 1, 2], [True, True, False, False], level=0.5)
    assert_allclose(curve.kaplan_meier, [3 / 4, 1 / 2])
    assert_allclose(curve.km_lower, curve.kaplan_meier * np.exp(-0.6744897502 * np.sqrt([1 / 12, 1 / 12 + 1 / 6])))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_rounding_does_not_break_ties(cav, unit):
    curve = kaplan_meier((cav.age - cav.entry) * unit, cav.died)
    assert_allclose(curve.iloc[:, 1:], kaplan_meier(cav.years, cav.died).iloc[:, 1:])


@pytest.mark.parametrize("count", [0, 3])
def test_no_deaths(count):
    time, died = np.arange(count) + 1.0, np.zeros(count, bool)
    assert kaplan_meier(time, died).empty
    assert fit_cox(time * 0, time, died, time[:, None]).survival([1], 0, [2]) == [1]


@pytest.mark.parametrize(("tied", "weighted", "coefficients", "survival"), COX)
def test_cox_agrees_with_r(cav, tied, weighted, coefficients, survival):
    entry, exit = (np.floor(cav.entry), np.ceil(cav.age)) if tied else (cav.entry, cav.age)
    fit = fit_cox(entry, exit, cav.died, cav[["dage", "sex"]], cav.survey if weighted else None)
    assert fit.converged
    assert_allclose(fit.coefficients, coefficients, rtol=1e-6)
    assert_allclose(fit.survival([30, 1], 40.5, AGES), survival, rtol=1e-7)


def test_cox_without_covariates_agrees_with_r(cav):
    # survfit(coxph(Surv(floor(entry), ceiling(age), died) ~ 1, d, weights = survey))
    fit = fit_cox(np.floor(cav.entry), np.ceil(cav.age), cav.died, cav[[]], cav.survey)
    assert fit.converged
    assert_allclose(fit.survival([], 0, AGES), [0.387753205449, 0.247106056105, 0.0950921538229], rtol=1e-10)


def test_constant_collinear_and_badly_scaled_columns(cav):
    def columns(dage, sex):
        return np.array([0 * sex, 0 * sex + 0.1, 1e9 + 1e3 * dage, 1e-9 * sex, dage - sex]).T

    fit = fit_cox(cav.entry, cav.age, cav.died, columns(cav.dage, cav.sex))
    _, _, (dage, sex), survival = COX[0]
    assert fit.converged
    assert_allclose(fit.coefficients, [np.nan, np.nan, dage / 1e3, sex * 1e9, np.nan], rtol=1e-6)
    assert_allclose(fit.survival(columns(30, 1), 40.5, AGES), survival, rtol=1e-7)


def test_level_without_deaths_leaves_the_others_usable(cav):
    immune = ~cav.died & (cav.PTNUM % 2 == 0)
    fit = fit_cox(cav.entry, cav.age, cav.died, np.column_stack([cav.dage, immune]))
    rest = cav[~immune]
    limit = fit_cox(rest.entry, rest.age, rest.died, rest[["dage"]])
    assert not fit.converged
    assert_allclose(fit.survival([30, 0], 40, AGES), limit.survival([30], 40, AGES), rtol=1e-6)
    assert_allclose(fit.survival([30, 1], 40, AGES), 1, rtol=1e-6)


@pytest.mark.parametrize("count", [2, 10, 2000])
def test_covariate_that_orders_the_deaths(count):
    time = np.arange(count) + 1.0
    fit = fit_cox(0 * time, time, time > 0, time[:, None])
    assert not fit.converged
    assert np.isfinite(fit.survival([1], 0, time)).all()


def test_late_entrants_do_not_swamp_earlier_risk_sets():
    fit = fit_cox([0, 0, 5], [1, 2, 6], [True, True, True], np.empty((3, 0)), [1, 1, 1e30])
    assert_allclose(fit.survival([], 0, [1, 2, 6]), np.exp([-0.5, -1.5, -2.5]))


def test_death_on_entry_counts():
    fit = fit_cox([1, 0], [1, 2], [True, False], np.empty((2, 0)))
    assert_allclose(fit.survival([], 0, [0.5, 1]), [1, np.exp(-0.5)])
