"""The rate of prompted visits in each living state:  log v_s(t) = x(t)'β_s  (Lange, Hubbard, Inoue and Minin 2015).

Such a visit is an arrow from a state to itself that is always seen when it is taken. So the likelihood has Q - diag(v)
in every interval and a factor v_s at a prompted visit, just as it has for a move into a state of `data.exact_entry`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from msm_cli.model.coefficients import Coefficient
from msm_cli.model.design import Product, regression_columns
from msm_cli.model.facts import DataFacts
from msm_cli.model.observations.observation import regressed_on
from msm_cli.spec.schema import Spec

PART = "prompted"  # of their coefficients, in estimates.csv
BLOCK = "prompted_visits"
TITLES = ("Prompted visits: rate ratios", "Prompted visits: log rates")


@dataclass(frozen=True)
class VisitRate:
    state: str
    sets: tuple[Product, ...]  # its design columns, the intercept first
    span: slice  # its place among the model's coefficients

    @property
    def coefficients(self) -> list[Coefficient]:
        return [product.coefficient(PART, self.state) for product in self.sets]


def visit_rates(spec: Spec, facts: DataFacts, first_coefficient: int) -> list[VisitRate]:
    """One for each living state, in order; none without `prompted_visits`."""
    if spec.prompted_visits is None:
        return []
    sets = regression_columns(spec.prompted_visits.covariates, facts)
    rates = []
    for state in spec.graph.names(spec.graph.living):
        rates.append(VisitRate(state, sets, slice(first_coefficient, first_coefficient + len(sets))))
        first_coefficient += len(sets)
    return rates


def visit_sentences(spec: Spec) -> Iterator[str]:
    """For the methods section."""
    block = spec.prompted_visits
    if block is not None:
        yield (
            f"Visits with {block.rows} were taken to be prompted by the subject's state. They were modelled jointly, "
            f"as a Poisson process with a log-linear rate in each living state, {regressed_on(block.covariates)} "
            "(Lange, Hubbard, Inoue and Minin 2015). The times of other visits were taken to be uninformative."
        )
