"""Forecasts for the subjects of a file: subjects in blocks -> outlooks -> uncertainty -> table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.callers import option, spelt
from msm_cli.data.panel import Panel
from msm_cli.errors import require
from msm_cli.estimate.uncertainty.intervals import IntervalEstimates, Scale, interval_method, intervals, parameter_draws
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.notices import Notice
from msm_cli.parallel import cores
from msm_cli.parallel.threads import in_threads
from msm_cli.predict.cautions import cautions, grid_caution
from msm_cli.predict.decoding import for_each_subject
from msm_cli.predict.new_centres import OutlookOverLevels, forecast_notices
from msm_cli.predict.outlook import known_time_in_state, states_for_the_solver
from msm_cli.predict.population import Population
from msm_cli.predict.prediction import few_draws_notices
from msm_cli.predict.reach import Reach
from msm_cli.predict.request import Prediction, Request, check_draws, checked_times
from msm_cli.progress import long_step

FORECASTS_IN_A_BLOCK = 2000  # subjects * horizons
SEMI_MARKOV_IN_A_BLOCK = 250  # each has a chain for every node of its quadrature
MOST_VALUES_IN_A_BLOCK = 10_000_000  # draws * rows, held while their quantiles are found
MOST_ROWS = 10_000_000  # in the table

# Work is counted in pieces of a mesh, of which a core does some ten million a second.
MOST_WORK = 2e9
MESH_WORK = 300  # settling a mesh costs about as much as this many draws on it
SOLVER_WORK = 300_000  # for one subject, at the estimate
SOLVER_DRAW_WORK = 10_000
TRIAL_FORECASTS = 60  # from which the work for all is judged


@long_step("Forecasting")
def forecast(fitted: Fitted, panel: Panel, ahead: Sequence[float], request: Request) -> Prediction:
    """Of the request, only what concerns draws is used."""
    horizons = checked_times(ahead, "--ahead")
    require(horizons.min() >= 0, f"{option('--ahead')} takes lengths of time from each subject's last row: 0 or more.")
    check_draws(fitted, request)
    method = interval_method(fitted)
    n_draws = len(parameter_draws(fitted, method, request.draws))
    _refuse_too_many_rows(fitted, panel, horizons, n_draws if request.keep_draws else 1)
    _refuse_too_much_work(fitted, panel, horizons, n_draws)
    notices = [*fitted.caveats, *few_draws_notices(request.draws, n_draws, method)]

    def solve(block: Panel) -> tuple[pd.DataFrame, list[Notice]]:
        outlook = OutlookOverLevels(fitted, block, horizons)
        estimates = intervals(fitted, outlook, Scale.LOGIT, method, request.draws)
        return _table(fitted, block, horizons, estimates, request.keep_draws), outlook.notices

    def table_of(subjects: Panel) -> pd.DataFrame:
        answers = list(in_threads(solve, _blocks(fitted, subjects, horizons, n_draws), cores.allowed()))
        notices.extend(notice for _, of_block in answers for notice in of_block)
        table = pd.concat([of_block for of_block, _ in answers], ignore_index=True)
        return table.sort_values("draw", kind="stable") if request.keep_draws else table

    table = for_each_subject(panel, table_of)
    notices += _cautions(fitted, panel, horizons)
    notices += forecast_notices(fitted, panel)
    inaccurate = [notice for notice in notices if notice.code == "inaccurate_prediction"]
    others = [notice for notice in notices if notice not in inaccurate]
    return Prediction(table, list(dict.fromkeys([*others, *inaccurate[:1]])))


def _blocks(fitted: Fitted, panel: Panel, horizons: Floats, n_draws: int) -> list[Panel]:
    most = SEMI_MARKOV_IN_A_BLOCK if fitted.spec.semi_markov else FORECASTS_IN_A_BLOCK
    most = min(most, MOST_VALUES_IN_A_BLOCK // (max(n_draws, 1) * len(fitted.model.graph.states)))
    count = math.ceil(panel.n_subjects / max(1, most // len(horizons)))
    return [panel.take(subjects) for subjects in np.array_split(np.arange(panel.n_subjects), count)]


def _n_subjects(panel: Panel) -> int:
    return sum(completed.n_subjects for completed in panel.completed_sets)


def _refuse_too_many_rows(fitted: Fitted, panel: Panel, horizons: Floats, copies: int) -> None:
    n_rows = _n_subjects(panel) * len(horizons) * len(fitted.model.graph.states) * copies
    remedy = "Ask for fewer subjects, times or kept draws."
    require(n_rows <= MOST_ROWS, f"That is a table of {n_rows:,} rows; the limit is {MOST_ROWS:,}. {remedy}")


def _refuse_too_much_work(fitted: Fitted, panel: Panel, horizons: Floats, n_draws: int) -> None:
    """Judged by a trial on a few subjects, spread evenly through the file."""
    n_tried = min(panel.n_subjects, math.ceil(TRIAL_FORECASTS / len(horizons)))
    tried = panel.take(np.linspace(0, panel.n_subjects - 1, n_tried).astype(np.int64))
    passes = n_draws
    if interval_method(fitted) == "bootstrap" and fitted.bootstrap and fitted.bootstrap.kind == "studentised":
        passes *= 1 + len(fitted.free)  # each replicate needs its own gradient

    by_solver = states_for_the_solver(fitted.model, panel)
    if by_solver:
        n_solved = np.bitwise_count(panel.possible[panel.last_rows] & by_solver).mean()
        work_for_one = n_solved * (SOLVER_WORK + SOLVER_DRAW_WORK * passes) * math.sqrt(len(horizons))
    else:
        work_for_one = OutlookOverLevels(fitted, tried, horizons).pieces / n_tried * (MESH_WORK + passes)
    work = work_for_one * _n_subjects(panel)
    fewer_draws = f", or ask for fewer draws: `{spelt('--draws 0', 'draws=0')}` gives no intervals" if n_draws else ""
    require(
        work <= MOST_WORK,
        f"Forecasts for {_n_subjects(panel):,} subjects, with these times and {n_draws:,} draws, would take too long: "
        f"the limit is about {int(MOST_WORK / max(work_for_one, 1)):,} subjects. Split the file{fewer_draws}.",
    )


def _table(
    fitted: Fitted, panel: Panel, horizons: Floats, estimates: IntervalEstimates, keep_draws: bool
) -> pd.DataFrame:
    states = np.array(fitted.model.graph.states, dtype=object)
    subject, horizon, state = np.indices((panel.n_subjects, len(horizons), len(states))).reshape(3, -1)
    from_time = panel.time[panel.last_rows][subject]
    keys = pd.DataFrame(
        {
            "subject": panel.ids[subject],
            "from_time": from_time,
            "to_time": from_time + horizons[horizon],
            "to_state": states[state],
        }
    )
    if not keep_draws:
        return keys.assign(
            estimate=estimates.estimate, std_error=estimates.std_error, lower=estimates.lower, upper=estimates.upper
        )
    draw, key = np.indices(estimates.draws.shape).reshape(2, -1)
    table = keys.iloc[key].assign(estimate=estimates.draws.ravel())
    table.insert(0, "draw", draw + 1)
    return table


def _cautions(fitted: Fitted, panel: Panel, horizons: Floats) -> Iterator[Notice]:
    """Once for all of the living."""
    model = fitted.model
    spec = fitted.spec
    is_alive = panel.possible[panel.last_rows] & model.graph.living != 0
    if not is_alive.any():
        return
    behind_hazards = spec.behind(spec.hazard_names)
    held = tuple(name for name in panel.columns if name in behind_hazards and not spec.depends_on_time(name))
    populations = []
    for completed in panel.completed_sets:
        rows = completed.last_rows[completed.possible[completed.last_rows] & model.graph.living != 0]
        covariates = CovariateTable(spec, {name: completed.columns[name][rows] for name in held})
        if len(rows):
            populations.append(Population("the data", "", covariates, np.ones(len(rows)), held))

    times = panel.time[panel.last_rows[is_alive]]
    longest = float(horizons.max())
    longest_stay = float(known_time_in_state(model, panel)[is_alive].max()) + longest
    yield from cautions(model, populations, Reach(float(times.min()), float(times.max()) + longest, longest_stay))
    for notice in grid_caution(model):
        text = (
            "The fit took hazards at the left ends of intervals, but a forecast solves them in continuous time, which "
            "is not quite the model that was fitted. Refit with `time.grid: exact`."
        )
        yield replace(notice, text=text)
