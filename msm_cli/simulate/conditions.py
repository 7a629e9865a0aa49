"""The spec's conditions on rows: which are watched continuously, which undated, and which known to be right."""

from collections.abc import Mapping

from msm_cli.expressions.expression import Expression, parse
from msm_cli.simulate.contacts import FROM_EARLIER_ROWS
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec

# The columns in which a replica holds the conditions' results.
CONTINUOUS_COLUMN = "is:continuous"
UNDATED_COLUMN = "is:undated"
CERTAIN_COLUMN = "is:certain"


def is_assumed_continuous(spec: Spec) -> bool:
    """Whether `data.continuous` rests on what is recorded: an assumption of the analysis, not a way of observing."""
    names = spec.data.continuous.all_names if spec.data.continuous else ()
    return any(spec.sources(name) & {spec.data.state, *FROM_EARLIER_ROWS} for name in names)


def continuous_condition(spec: Spec) -> Expression | None:
    if spec.data.spells:
        return parse("1")
    return None if is_assumed_continuous(spec) else spec.data.continuous


def certain_condition(spec: Spec) -> Expression | None:
    return spec.misclassification.certain if spec.misclassification else None


def first_rows_are_certain(spec: Spec) -> bool:
    return spec.misclassification is None or spec.misclassification.first_state == "certain"


def obeyed_conditions(spec: Spec) -> Mapping[KeyPath, Expression]:
    """Those that a simulation has to obey, by their places in the spec."""
    conditions: dict[KeyPath, Expression | None] = {
        ("data", "continuous"): continuous_condition(spec),
        ("data", "undated"): spec.data.undated,
        ("misclassification", "certain"): certain_condition(spec),
    }
    return {path: condition for path, condition in conditions.items() if condition}


def with_conditions_in_columns(spec: Spec) -> Spec:
    """The spec with each condition read from its column, since a panel may not keep the columns behind it."""
    data = spec.data.model_copy(update={"continuous": _column(CONTINUOUS_COLUMN), "undated": _column(UNDATED_COLUMN)})
    errors = spec.misclassification
    if errors is not None:
        errors = errors.model_copy(update={"certain": _column(CERTAIN_COLUMN)})
    return spec.model_copy(update={"data": data, "misclassification": errors})


def _column(name: str) -> Expression:
    return parse(f"`{name}`")
