"""Semi-Markov likelihoods, with the unknown times of entry integrated out or given.

For a subject last seen well (1) at a, seen ill (2) at b and dead (3) at e, the tail of the likelihood is

    the integral over a < w < b of   S1(a, w) q12(w) S2(w, e) q23(e | w) dw,

where S is the chance of staying and the hazards after the onset w depend on the time since it (Joly, Commenges, Helmer
and Letenneur 2002). One who was never seen ill has such an integral too, added to the chance of having stayed well.
"""

from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.likelihood.chains import Stages, Units, plain_units
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.nodes import OnsetUnits
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.model.model import Model


@dataclass(frozen=True)
class Factor:
    """A probability in the likelihood of each subject who has any of these stages, which make one tail."""

    stages: list[Stages]  # a subject goes through them in this order
    power: float = 1.0  # or -1, for what the factor before it is conditional on


def integrated(onsets: Onsets, jobs: int) -> Likelihood:
    """The exact likelihood, given each subject's first state."""
    first_entry = onsets.first_entry_or_nan

    def units_of(subjects: slice) -> Units:
        known, tails = onsets.split(subjects, first_entry)
        before_entry = onsets.before_entry(among(onsets.unknown_first, subjects))
        # First seen ill at b:  L = P(ill at b, later rows | well at A) / P(ill at b | well at A).
        # Both integrate over the onset (Kapetanakis, Matthews and van den Hout 2012).
        numerator = Factor(stages=[before_entry, tails], power=+1)
        denominator = Factor(stages=[before_entry], power=-1)
        return units_with_tails(onsets, known, [numerator, denominator])

    return Likelihood.of(onsets.model, onsets.panel, units_of, jobs)


def completed(onsets: Onsets, onset: Floats, jobs: int) -> Likelihood:
    """As if each subject's unknown time of entry were this one. NaN: there was no unseen entry."""
    first_entry = np.where(onsets.unknown_first, onset, onsets.first_entry)

    def units_of(subjects: slice) -> Units:
        known, tails = onsets.split(subjects, first_entry)
        return units_with_tails(onsets, known, [Factor([tails])], given=onset)

    return Likelihood.of(onsets.model, onsets.panel, units_of, jobs)


def among(chosen: Bools, subjects: slice) -> Ints:
    """The numbers of those of these subjects who are chosen."""
    return subjects.start + np.flatnonzero(chosen[subjects])


def units_with_tails(onsets: Onsets, known: Stages, factors: list[Factor], given: Floats | None = None) -> Units:
    """A unit for each chain whose times of entry are `known`, and for each subject's tails in these factors."""
    stages = Stages.joined([part for factor in factors for part in factor.stages])
    if not len(stages):
        return plain_units(onsets.panel, known)
    _refuse_what_needs_known_entries(onsets.model)
    sizes = [sum(len(part) for part in factor.stages) for factor in factors]
    factor_of_stage = np.repeat(np.arange(len(factors)), sizes)
    tail = onsets.panel.subject[stages.row] * len(factors) + factor_of_stage
    order = np.argsort(tail, kind="stable")
    tails = replace(stages, chain=tail).take(order).renumbered()
    powers = np.array([factor.power for factor in factors], dtype=float)
    sign = powers[factor_of_stage[order][tails.opens]]
    return OnsetUnits(onsets, known, onsets.routes(tails, sign), given)


def _refuse_what_needs_known_entries(model: Model) -> None:
    spec = model.spec
    if spec.time.grid != "exact" and not spec.time.step:
        message = "With unknown times of entry, `grid: visits` needs a `step`. Give one, or use `grid: exact`."
        raise spec.error(("time", "grid"), message)
    after_first_rows = [observation for observation in model.observations if not observation.first_rows_only]
    if after_first_rows:
        message = (
            f"This cannot be combined with `onset.method: {spec.onset.method}` when times of entry are unknown. "
            "Use `integrate`."
        )
        raise spec.error(after_first_rows[0].switch, message)
