"""The steps of `msm test`. Without the data, only the tests of effects can be made."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from msm_cli.diagnose.testing.all_tests import all_tests, verdict
from msm_cli.diagnose.testing.effect_tests import effect_tests
from msm_cli.diagnose.testing.hypotheses import Answer, answers_table, omission_notes
from msm_cli.diagnose.testing.score_tests import without_scores
from msm_cli.errors import InputError, require
from msm_cli.estimate.settings import has_clusters_or_strata
from msm_cli.model.display_names import DisplayNames
from msm_cli.notices import Notice, warn
from msm_cli.parallel import cores
from msm_cli.parallel.tasks import Workers
from msm_cli.progress import long_step
from msm_cli.results.fitted_data import DataSource, panel_for, was_fitted_to
from msm_cli.results.results import Results


@dataclass(frozen=True)
class FitTests:
    table: pd.DataFrame
    notes: list[str]  # the verdict on the assumptions, and then why each missing test is left out


@long_step("Testing")
def fit_tests(results: Results, data: DataSource | None, workers: Workers) -> FitTests:
    fitted = results.fitted
    require(fitted.covariance is not None, "Nothing was estimated, so there is nothing to test. Fit the model first.")
    require(results.typed_summary.converged, "This fit did not converge, so no test of it would be valid.")
    answers = _answers(results, data, workers)
    warn(fitted.caveats)
    names = DisplayNames.of(fitted.spec)
    return FitTests(answers_table(answers), [verdict(fitted.spec, answers, names), *omission_notes(answers, names)])


def _answers(results: Results, data: DataSource | None, workers: Workers) -> list[Answer]:
    try:
        with cores.limited_to(workers.count):
            panel = panel_for(results, data)
    except InputError as error:
        if data is not None:
            raise
        return _without_data(results, str(error))
    has_same_sets = len(panel.completed_sets) == (results.typed_summary.imputations or 1)
    if not (has_same_sets and was_fitted_to(results, panel)):
        raise InputError(
            f"The model was not fitted to {Path(panel.source).name}, and score tests hold only for the fitted data. "
            "Give those, or check the model against these with `msm diagnose`."
        )
    return all_tests(results.fitted, panel, workers.count)


def _without_data(results: Results, why: str) -> list[Answer]:
    degrees = results.typed_summary.design_df
    text = f"The score tests need the data. {why}"
    if degrees is None and has_clusters_or_strata(results.fitted.spec):
        text += " Nor does this folder hold the design's degrees of freedom, so with few clusters p is too small."
    warn([Notice("check_left_out", text)])
    return [*effect_tests(results.fitted, degrees), *without_scores("the data are not at hand")]
