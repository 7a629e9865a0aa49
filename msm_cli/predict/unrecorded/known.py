"""People whose frailty or class is known: because `--with` sets it, or because a simulation drew it.

It is then a column of their table of covariates, under a name that no file's column has.
"""

from dataclasses import replace

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.errors import require
from msm_cli.model.blends import plain_people
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.model import Model

KNOWN_COLUMN = "is:frailty_or_class"


def with_known(covariates: CovariateTable, amounts: Floats, rows: Ints | slice = slice(None)) -> CovariateTable:
    """These rows of the table, with a frailty or a class for each."""
    table = {name: column[rows] for name, column in covariates.table.items()}
    return replace(covariates, table=table | {KNOWN_COLUMN: amounts})


def is_averaged(model: Model, person: CovariateTable) -> bool:
    """Whether there is a frailty or a class, and this person's is not known."""
    if model.heterogeneity is None:
        return False
    are_known = {KNOWN_COLUMN in part.table for part in plain_people(person)}
    require(
        len(are_known) == 1,
        f"A scenario or a decomposition cannot join a profile that gives `{model.heterogeneity.part}` with one that "
        "averages over it. Give it in both, or in neither.",
    )
    return are_known == {False}


def is_a_stayer(person: CovariateTable) -> bool:
    """Whether they are known to be of the class that never makes some moves."""
    classes = person.spec.classes
    return bool(classes and classes.stayers and (np.asarray(person.table.get(KNOWN_COLUMN, 1)) > 1).any())


def with_known_shifts(log_hazards: Floats, model: Model, values: Floats, table: CovariateTable, rows: Ints) -> Floats:
    """log_hazards[..., arrow, point], plus the effect of any frailty or class that is known at rows[point]."""
    if model.heterogeneity is None or KNOWN_COLUMN not in table.table:
        return log_hazards
    return log_hazards + known_shifts(model, values, np.asarray(table.table[KNOWN_COLUMN])[rows])


def known_shifts(model: Model, values: Floats, amounts: Floats) -> Floats:
    """[..., arrow, person]: what the frailty or the class amounts[person] adds to the log-hazards."""
    heterogeneity = model.heterogeneity
    assert heterogeneity
    if heterogeneity.is_quadrature:  # a frailty's effect is in proportion to it
        return heterogeneity.shifts_given(values, 1.0)[..., None] * amounts
    by_class = heterogeneity.shifts(values, model.graph.origin)  # [..., class, arrow]
    return by_class.mT[..., amounts.astype(np.int64) - 1]
