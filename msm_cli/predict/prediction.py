"""The one road of every prediction: rows -> estimand -> weighted mean -> contrast -> uncertainty -> table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.errors import require
from msm_cli.estimate.uncertainty.intervals import Scale, interval_method, intervals_from, prediction_draws
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.inputs import inputs_in
from msm_cli.notices import Notice
from msm_cli.predict.averaging.mean import weighted_mean
from msm_cli.predict.cautions import cautions
from msm_cli.predict.ceilings import reaching_ceilings
from msm_cli.predict.comparisons import with_comparisons
from msm_cli.predict.estimands.estimand import Estimand
from msm_cli.predict.from_states import chosen_origins, rows_from
from msm_cli.predict.mix_notes import mix_notes
from msm_cli.predict.population import Population
from msm_cli.predict.request import CheckedRequest, Prediction
from msm_cli.predict.start_shares import start_share_column
from msm_cli.predict.table_words import START_SHARE
from msm_cli.predict.tables import RowBlock, TableLayout
from msm_cli.progress import long_step

MOST_VALUES = 100_000_000  # draws * rows: under a gigabyte


@long_step("Predicting")
def predict(checked: CheckedRequest, estimand: Estimand) -> Prediction:
    fitted = checked.fitted
    request = checked.request
    populations = checked.populations
    pairs = checked.contrasted_pairs
    comparison = estimand.comparison
    contrasts = [(contrast, pair) for pair in pairs for contrast in CONTRASTS]
    blocks = [RowBlock(population.name, population.description) for population in populations]
    blocks += [contrast.block(populations[pair]) for contrast, pair in contrasts]
    layout = TableLayout(blocks, estimand.measures, estimand.keys(checked.has_marginal))
    origins = chosen_origins(layout.keys, request.from_states)

    method = request.method or interval_method(fitted)
    draws = prediction_draws(fitted, method, request.draws)
    n_draws = len(draws)
    n_compared = len(pairs) * comparison.size(layout.keys) if comparison else 0
    size = max(n_draws, 1) * (layout.size + n_compared)
    require(
        size <= MOST_VALUES, f"That is {size:,} numbers; the limit is {MOST_VALUES:,}. Ask for fewer times or draws."
    )

    means = [weighted_mean(estimand, population, draws) for population in populations]

    def everything(free: Floats) -> Floats:
        """[draw, block * measure * key], and then the quantities of any comparison.

        Contrasts are taken within each draw, since its populations are correlated.
        """
        results = [estimand.results(mean.function(free)).reshape(len(free), -1) for mean in means]
        contrasted = [contrast.of(*results[pair]) for contrast, pair in contrasts]
        compared = [comparison.of(*results[pair]) for pair in pairs] if comparison else []
        return np.hstack([*results, *contrasted, *compared])

    scales = _scales(layout, len(populations), [contrast for contrast, _ in contrasts])
    scales = np.append(scales, np.full(n_compared, Scale.LINEAR))
    found = intervals_from(fitted, everything, scales, method, draws)
    about_ceilings: list[Notice] = []
    if not request.keep_draws:
        n_uncontrasted = len(populations) * layout.size // len(blocks)
        found, about_ceilings = reaching_ceilings(fitted, everything, found, n_uncontrasted)
    estimates = found.part(slice(layout.size))

    if request.keep_draws:
        table = layout.table_of_draws(estimates.draws, inputs_in(fitted.model, draws))
    else:
        table = layout.table_of_intervals(estimates, estimand.is_unbounded(layout.keys))
    typical = np.median(estimates.draws, axis=0) if request.keep_draws and n_draws else estimates.estimate

    about_mixes: list[Notice] = []
    mixes_in_words: list[str] = []
    if checked.has_marginal and "from_state" in layout.keys:
        with_own_mix = [] if estimand.is_a_difference else populations
        shares, about_mixes = start_share_column(checked.solver, with_own_mix, layout, kept_draws=None)
        at_estimate = layout.table_of_labels().assign(**{START_SHARE: shares})
        mixes_in_words = mix_notes(DisplayNames.of(fitted.spec), at_estimate)
        if request.keep_draws:
            shares, about_mixes = start_share_column(checked.solver, with_own_mix, layout, draws)
        table[START_SHARE] = shares

    about_comparisons: list[Notice] = []
    if comparison:
        differences = [DIFFERENCE.block(populations[pair]) for pair in pairs]
        of_pairs = found.part(slice(layout.size, None))
        table, about_comparisons = with_comparisons(table, estimand, layout, differences, of_pairs, origins)

    usual_cautions = cautions(fitted.model, populations, estimand.reach.back_to(request.start_time))
    notices = [
        *checked.notices,
        *estimand.question_notices(),
        *few_draws_notices(request.draws, n_draws, method),
        *(notice for mean in means for notice in mean.notices),
        *about_ceilings,
        *about_mixes,
        *about_comparisons,
        *estimand.answer_notices(layout.by_measure(typical, n_blocks=len(populations))),
        *(notice for notice in usual_cautions if notice.code not in estimand.irrelevant_codes),
    ]
    return Prediction(rows_from(table, origins), list(dict.fromkeys(notices)), mixes_in_words)


@dataclass(frozen=True)
class Contrast:
    """Of the first population with the second."""

    name: str
    sign: str
    scale: Scale
    of: Callable[[Floats, Floats], Floats]

    def block(self, populations: Sequence[Population]) -> RowBlock:
        return RowBlock(f" {self.sign} ".join(population.name for population in populations), self.name)


def _difference(first: Floats, second: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return first - second


def _ratio(first: Floats, second: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(second > 0, first / second, np.nan)


DIFFERENCE = Contrast("difference", "-", Scale.LINEAR, _difference)
CONTRASTS = (DIFFERENCE, Contrast("ratio", "/", Scale.LOG, _ratio))


def _scales(layout: TableLayout, n_populations: int, contrasts: Sequence[Contrast]) -> Floats:
    """[block * measure * key]"""
    scales = np.empty(layout.shape)
    for number, measure in enumerate(layout.measures):
        scales[:n_populations, number] = measure.scale
    for block, contrast in enumerate(contrasts, start=n_populations):
        scales[block] = contrast.scale
    return scales.ravel()


def few_draws_notices(wanted: int | None, saved: int, method: str) -> list[Notice]:
    if not wanted or saved >= wanted:
        return []
    return [Notice("fewer_draws_saved", f"The fit saved only {saved} {method} draws, so those are used.")]
