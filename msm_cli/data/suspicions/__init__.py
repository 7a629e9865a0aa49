"""Data that can be fitted, but do not look like what the spec says they are.

Each suspicion is a function that yields warnings. These are saved with the results, so they name no subject.
"""

from msm_cli.data.covariate_values import BlankLosses
from msm_cli.data.needs import Needs
from msm_cli.data.possible_states import PossibleStates
from msm_cli.data.rows import Rows
from msm_cli.data.survey import SurveyDesign
from msm_cli.data.suspicions import follow_up, people, times
from msm_cli.notices import Notice


def about_the_file(rows: Rows, needs: Needs) -> list[Notice]:
    """What shows only before rows are added and dropped. It may also explain the problems found later."""
    return [
        *times.gaps_for_times(rows),
        *times.events_on_another_scale(rows),
        *times.events_with_part_of_a_date(rows, needs),
    ]


def about_what_is_fitted(rows: Rows, paths: PossibleStates, design: SurveyDesign, losses: BlankLosses) -> list[Notice]:
    return [
        *follow_up.moves_fitted_as_visits(rows, paths),
        *follow_up.end_far_beyond_the_rows(rows),
        *follow_up.survivors_not_followed_like_deaths(rows, paths),
        *people.many_lost_to_blank_covariates(losses),
        *people.dominant_weight(rows, design),
        *people.stray_reference_levels(rows),
    ]
