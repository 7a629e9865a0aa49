"""Fits side by side: AIC, BIC and the likelihood-ratio test, where these mean something.

AIC = -2 log L + 2 edf                  (Akaike 1974)
BIC = -2 log L + edf log(subjects)      (Schwarz 1978)
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields

import pandas as pd

from msm_cli.diagnose.comparing.comparable import ComparedFit, why_not_ranked
from msm_cli.diagnose.comparing.ratio_test import SAME_SIZE, Contest, RatioTest
from msm_cli.diagnose.comparing.simulated_tests import NullDistribution, Pair, about_failures
from msm_cli.errors import InputError
from msm_cli.model.model import Model
from msm_cli.notices import Notice

SIMULATED_COLUMNS = ["p_value_mcse", "replicates", "failed"]

Simulate = Callable[[Sequence[Pair]], Mapping[Pair, NullDistribution]]


@dataclass(frozen=True)
class FitComparison:
    by_fit: pd.DataFrame  # each fit's criteria, and its test against the largest fit that is a special case of it
    by_pair: pd.DataFrame  # each fit against every smaller one
    notices: list[Notice]


def compare_fits(fits: Sequence[ComparedFit], models: Sequence[Model], simulate: Simulate | None) -> FitComparison:
    """With `simulate`, every p-value is found by simulation."""
    refusal = why_not_ranked(fits)
    if refusal:
        raise InputError(refusal)
    model_of = {fit.name: model for fit, model in zip(fits, models, strict=True)}
    contests = [contest for fit in fits for contest in _against_smaller(fit, fits, model_of)]
    cautions: list[Notice] = []
    if simulate:
        nulls = simulate([contest.names for contest in contests if contest.can_be_simulated])
        tests = {contest.names: _simulated(contest, nulls.get(contest.names)) for contest in contests}
        cautions += about_failures(nulls)
    else:
        tests = {contest.names: contest.by_chi_square() for contest in contests}

    chief = [_chief_test(fit, fits, contests, tests) for fit in fits]
    # Among many forms of hazard some are never nested, and their own notes say so.
    if any(test.note for test in chief) and not any(test.has_p_value for test in chief):
        cautions.append(
            Notice("no_likelihood_ratio_test", "Where there is no test, compare by AIC or BIC: the lower is better.")
        )
    by_fit = pd.concat([_information_criteria(fits), _test_table(chief, simulate is not None)], axis=1)
    by_pair = _test_table(list(tests.values()), simulate is not None)
    by_pair["against"] = [small for small, _ in tests]
    by_pair.insert(0, "fit", [large for _, large in tests])
    return FitComparison(by_fit, by_pair, cautions)


def _information_criteria(fits: Sequence[ComparedFit]) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "fit": [fit.name for fit in fits],
            "n_parameters": [fit.n_parameters for fit in fits],
            "edf": [fit.edf for fit in fits],
            "minus2loglik": [fit.minus2loglik for fit in fits],
            "aic": [fit.aic for fit in fits],
        }
    )
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["bic"] = table["minus2loglik"] + table["edf"] * math.log(fits[0].n_subjects)
    table["delta_bic"] = table["bic"] - table["bic"].min()
    return table


def _test_table(tests: Sequence[RatioTest], is_simulated: bool) -> pd.DataFrame:
    table = pd.DataFrame([asdict(test) for test in tests], columns=[field.name for field in fields(RatioTest)])
    if is_simulated:
        return table.astype({"replicates": "Int64", "failed": "Int64"})
    return table.drop(columns=SIMULATED_COLUMNS)


def _largest_first(fits: Sequence[ComparedFit], but: ComparedFit) -> list[ComparedFit]:
    """Among equals, the best comes first."""
    return sorted((fit for fit in fits if fit is not but), key=lambda fit: (-fit.edf, fit.minus2loglik))


def _against_smaller(large: ComparedFit, fits: Sequence[ComparedFit], model_of: Mapping[str, Model]) -> list[Contest]:
    """A spline that has been smoothed to a line has no more edf than a Gompertz, but it is still the larger model."""
    return [
        Contest.between(small, large, model_of[small.name], model_of[large.name])
        for small in _largest_first(fits, but=large)
        if small.edf < large.edf - SAME_SIZE or small.n_parameters < large.n_parameters
    ]


def _simulated(contest: Contest, null: NullDistribution | None) -> RatioTest:
    return contest.by_simulation(null) if null else contest.without_simulation()


def _chief_test(
    large: ComparedFit, fits: Sequence[ComparedFit], contests: Sequence[Contest], tests: Mapping[Pair, RatioTest]
) -> RatioTest:
    """The one for a fit's own row: against the largest nested fit that gives a p-value, or else the next best thing."""
    its_own = [contest for contest in contests if contest.large is large]
    if not its_own:
        is_larger = {contest.large.name for contest in contests if contest.small is large}
        equals = [fit for fit in _largest_first(fits, but=large) if fit.name not in is_larger]
        return RatioTest(note=f"no test against {equals[-1].name}: it is the same size") if equals else RatioTest()

    def merit(contest: Contest) -> tuple[bool, ...]:
        test = tests[contest.names]
        return test.has_p_value, bool(test.against), test.has_p_value and contest.is_nested

    return tests[max(its_own, key=merit).names]  # the first of equal merit is the largest
