"""Hidden states that can swap names with no change in the likelihood, and the rule that names them all the same.

That is label switching (Stephens 2000). Of the namings that fit equally well, the one nearest to a reference is taken:
the spec's guesses, or for a bootstrap replicate the estimates. Failing that, the first outcome rises along `states`.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.model.model import Model
from msm_cli.spec.labels import label_of

MOST_HIDDEN = 6  # states, whose 720 orders are tried. With more, only swaps of two are
SAME_LIKELIHOOD = 0.01  # in log L: a mesh that suits one naming serves the other a little less well
SAME_DISTANCE = 1e-6


@dataclass(frozen=True)
class Renaming:
    matrix: Floats  # [coefficient, coefficient]: the new coefficients are this times the old
    states: tuple[str, ...]  # those that change their names

    def of(self, model: Model, free: Floats) -> Floats:
        return model.parameters.reduce(self.matrix @ model.parameters.expand(free))


def renamings(model: Model) -> Iterator[Renaming]:
    """Those of the living states with no code that leave the same transitions, terms and first states."""
    if model.outcomes is None:
        return
    graph = model.graph
    hidden = [name for name in graph.names(graph.living) if not model.spec.states[name]]
    if len(hidden) <= MOST_HIDDEN:
        changes = [dict(zip(hidden, order, strict=True)) for order in itertools.permutations(hidden)][1:]
    else:
        changes = [{one: other, other: one} for one, other in itertools.combinations(hidden, 2)]
    for change in changes:
        matrix = _matrix(model, {name: change.get(name, name) for name in graph.states})
        if matrix is not None:
            yield Renaming(matrix, tuple(name for name in change if change[name] != name))


def _matrix(model: Model, new_name: dict[str, str]) -> Floats | None:
    """None if the renamed model would have other coefficients."""
    assert model.outcomes
    graph = model.graph
    moves = zip(graph.labels, graph.moves, strict=True)
    new_target = {label: label_of(*(new_name[graph.states[end]] for end in ends)) for label, ends in moves}
    if set(new_target.values()) != set(graph.labels):
        return None
    new_target |= new_name
    for measure in model.outcomes.measures:
        for state in measure.living:
            new_target.update(zip(measure.targets_in(state), measure.targets_in(new_name[state]), strict=True))
    mix = model.starting_mix
    if mix and {new_name[graph.states[state]] for state in mix.states} != {mix.reference, *mix.others}:
        return None

    coefficients = model.parameters.coefficients
    place = {(each.part, each.target, each.term): index for index, each in enumerate(coefficients)}
    matrix = np.zeros((len(coefficients), len(coefficients)))
    for old, each in enumerate(coefficients):
        target = new_target.get(each.target, each.target)
        if mix and each.part == mix.part and target == mix.reference:
            # The state becomes the reference, so its log odds are taken from those of all the others.
            matrix[[place[each.part, other, each.term] for other in mix.others], old] = -1.0
        elif (each.part, target, each.term) in place:
            matrix[place[each.part, target, each.term], old] = 1.0
        else:
            return None
    return matrix


@dataclass(frozen=True)
class Labelling:
    """The renamings that fit as well as some estimates do."""

    model: Model
    ties: tuple[Renaming, ...]
    units: Floats  # [coefficient]: see `Metric.units`

    @classmethod
    def at(cls, likelihood: Likelihood, free: Floats, units: Floats) -> "Labelling":
        """Constraints, known shares and censored sets may all tell the states apart, so the likelihood is asked."""
        model = likelihood.model
        possible = list(renamings(model))
        height = likelihood.value(free) if possible else 0.0
        ties = [each for each in possible if abs(likelihood.value(each.of(model, free)) - height) < SAME_LIKELIHOOD]
        return cls(model, tuple(ties), units)

    def nearest(self, free: Floats, reference: Floats) -> list[Floats]:
        """Of these parameters' namings, those nearest to the coefficients `reference`, whose NaNs say nothing."""
        namings = [free, *(renaming.of(self.model, free) for renaming in self.ties)]
        gaps = (self.model.parameters.expand(np.array(namings)) - reference) / self.units
        distances = np.nansum(gaps**2, axis=1)
        return [namings[index] for index in np.flatnonzero(distances < distances.min() + SAME_DISTANCE)]

    def like(self, free: Floats, estimates: Floats) -> Floats:
        """These parameters, named so that the outcomes are most as they are at the estimates."""
        if not self.ties:
            return free
        parameters = self.model.parameters
        is_outcome = [coefficient.part == "outcome" for coefficient in parameters.coefficients]
        return self.nearest(free, np.where(is_outcome, parameters.expand(estimates), np.nan))[0]

    def rising(self, namings: list[Floats]) -> Floats:
        """The one in which the first outcome's mean, with its covariates at 0, best rises along the states."""
        outcomes = self.model.outcomes
        assert outcomes
        measure = outcomes.measures[0]

        def means(free: Floats) -> list[float]:
            eta = self.model.parameters.expand(free)[outcomes.intercepts_of(measure)]
            return measure.family.mean(list(eta), np.ones(1)).tolist()

        return min(namings, key=means)
