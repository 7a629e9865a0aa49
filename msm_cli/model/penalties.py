"""The penalties of splines and random effects. The fit maximises log L - Σ λ a'Sa / 2 (Eilers and Marx 1996)."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.hazards.log_hazards import Hazards, SplineTerm
from msm_cli.model.parameters import Parameters
from msm_cli.model.random_effects import RandomTerm
from msm_cli.spec.schema import Spec

PenalisedTerm = SplineTerm | RandomTerm


@dataclass(frozen=True)
class Penalty:
    terms: tuple[PenalisedTerm, ...]  # more than one if a constraint makes them share their coefficients
    matrix: Floats  # S, on the free parameters
    free: list[int]  # the parameters that it covers

    @property
    def target(self) -> str:
        return ", ".join(term.target for term in self.terms)

    def __str__(self) -> str:
        return f"{self.terms[0].name} on {self.target}"


def build_penalties(spec: Spec, hazards: Hazards, parameters: Parameters) -> list[Penalty]:
    """One for each set of terms that share their free parameters. A term with none has no penalty."""
    sharing: dict[tuple[int, ...], list[PenalisedTerm]] = {}
    penalised: list[PenalisedTerm] = [*hazards.splines, *hazards.random]
    for term in penalised:
        _, columns = np.nonzero(parameters.spread[term.span])
        free = tuple(columns.tolist())
        for earlier_free, earlier in sharing.items():
            if not set(free).isdisjoint(earlier_free):
                _require_same_settings(spec, earlier[0], term)
        if free:
            sharing.setdefault(free, []).append(term)
    penalties = []
    for free, terms in sharing.items():
        spread = parameters.spread[terms[0].span]
        matrix = terms[0].penalty if isinstance(terms[0], RandomTerm) else terms[0].spline.penalty
        penalties.append(Penalty(tuple(terms), spread.T @ matrix @ spread, list(free)))
    return penalties


def _require_same_settings(spec: Spec, earlier: PenalisedTerm, term: PenalisedTerm) -> None:
    if isinstance(term, RandomTerm) or isinstance(earlier, RandomTerm):  # which have no settings
        return
    if (term.spline, term.smoothing) != (earlier.spline, earlier.smoothing):
        message = f"{earlier.target} and {term.target} share {term.name}, so give it the same settings."
        raise spec.error(("constraints",), message)
