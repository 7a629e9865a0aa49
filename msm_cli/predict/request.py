"""What a user asks of any prediction, and checking it against the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from msm_cli import limits
from msm_cli.arrays import Floats
from msm_cli.callers import option, spelt
from msm_cli.data.files.opening import Source
from msm_cli.data.people import People
from msm_cli.errors import InputError, require
from msm_cli.model.facts import matching_level
from msm_cli.model.fitted import Fitted
from msm_cli.model.inputs import has_uncertain_inputs
from msm_cli.notices import Notice
from msm_cli.predict.amending import block_of, counting_rewards, with_held_still, with_overrides
from msm_cli.predict.estimable import arbitrary_members, estimable_profiles
from msm_cli.predict.groups import check_each_name_has_one_role, grouped_profiles
from msm_cli.predict.implied_mix import starting_earlier
from msm_cli.predict.new_centres import over_new_levels
from msm_cli.predict.population import KnownMix, ModelledMix, Population, StartingMix
from msm_cli.predict.scenarios import cancelled_wanings
from msm_cli.predict.solvers import solver_for
from msm_cli.predict.solvers.interface import Solver
from msm_cli.predict.standardising import Standardiser
from msm_cli.predict.unrecorded.known import is_averaged

MOST_TIMES = 10_000
SHARES_ROUNDING = 1e-6  # by which typed shares may miss a total of 1


@dataclass(frozen=True)
class Request:
    profiles: Sequence[str] = ()
    changes: Mapping[str, object] = field(default_factory=dict)  # to every profile
    contrast: Sequence[str] = ()
    start: Mapping[str, float] | None = None  # the shares of the starting states
    time_in_state: float | None = None
    draws: int | None = None
    keep_draws: bool = False
    piece: float | None = None
    method: str | None = None  # of the intervals, if not the spec's
    over: Source | People | None = None  # to standardise over, in place of profiles
    by: Mapping[str, Sequence[str]] = field(default_factory=dict)  # with no values listed, all of that name's
    hold: Mapping[str, object] = field(default_factory=dict)  # covariates that would otherwise move with time
    from_states: Sequence[str] = ()
    overrides: Sequence[str] = ()  # of the spec
    start_time: float | None = None  # an earlier time, at which the starting mix holds
    counts_rewards: bool = False  # so their covariates are needed too

    @property
    def names_set(self) -> dict[str, list[str]]:
        """The covariates to which each option gives values."""
        contrasted = [side.partition("=")[0].strip() for side in self.contrast if "=" in side]
        return {
            "--with": list(self.changes),
            "--contrast": contrasted,
            "--hold": list(self.hold),
            "--by": list(self.by),
        }

    @property
    def names_changed(self) -> list[str]:
        """The covariates that are given another value in every profile. With `over`, `by` only makes subgroups."""
        names_set = self.names_set
        grouping = names_set["--by"] if self.over is None else []
        return list(dict.fromkeys([*names_set["--with"], *names_set["--contrast"], *grouping]))


@dataclass(frozen=True)
class Prediction:
    table: pd.DataFrame
    warnings: list[Notice]
    mix_notes: Sequence[str] = ()  # the starting mixes in words, whether or not the table has rows that show them


class CheckedRequest:
    """A fit and a request, checked against each other: the solver, and the populations that are meant."""

    def __init__(
        self,
        fitted: Fitted,
        request: Request,
        starts: bool = True,
        populations: Sequence[Population] = (),
        selects: bool = False,
    ) -> None:
        """`starts`: the result depends on the starting state. `populations` stand in for the request's profiles.

        `selects`: even without a starting state, it depends on which frailties or classes survive from an earlier time.
        """
        if request.contrast:
            are_two = len(request.contrast) == 2 and len(set(request.contrast)) == 2
            require(are_two, f"{option('--contrast')} takes two profiles: A,B.")
        check_each_name_has_one_role(request.names_set)
        self.request = request
        self._fitted_spec = fitted.spec
        fitted = _amended(fitted, request)
        self.fitted = fitted
        self.solver: Solver = solver_for(fitted, request.time_in_state, request.piece)
        check_draws(fitted, request)
        self.notices = list(fitted.caveats)
        self.populations = list(populations) or self._populations_meant(starts)
        for scenario in dict.fromkeys(population.scenario for population in self.populations):
            self.notices += cancelled_wanings(fitted.spec, scenario, request.names_changed)
        if request.start_time is not None:
            require(
                starts or (selects and any(is_averaged(fitted.model, one.covariates) for one in self.populations)),
                f"{option('--start-time')} has no effect here, since no row is from a mix. Leave it out.",
            )
            self.populations = [starting_earlier(one, self.solver, request.start_time) for one in self.populations]

    @property
    def contrasted_pairs(self) -> list[slice]:
        """Of `populations`: one pair for each group, if there is a contrast."""
        firsts = range(0, len(self.populations), 2) if self.request.contrast else ()
        return [slice(first, first + 2) for first in firsts]

    @property
    def has_marginal(self) -> bool:
        """The populations of one prediction share their keys, so all of them have a starting mix or none has."""
        (has_mix,) = {population.mix is not None for population in self.populations}
        return has_mix

    def _populations_meant(self, starts: bool) -> list[Population]:
        model = self.fitted.model
        request = self.request
        mix: StartingMix | None = None
        if request.start is not None:
            mix = KnownMix(_start_shares(self.fitted, request.start)[None])
        elif starts and model.starting_mix:
            mix = ModelledMix(model, model.starting_mix)
        mix_is_modelled = mix is not None and request.start is None

        if request.over is None:
            populations = self._of_profiles(mix_is_modelled)
        else:
            populations = self._of_people(request.over, mix_is_modelled)
        populations = over_new_levels(self.fitted, populations, request.start_time is not None)
        return [replace(population, mix=_for_each_row(mix, population)) for population in populations]

    def _of_profiles(self, first_state: bool) -> list[Population]:
        request = self.request
        groups = grouped_profiles(
            self.fitted.model,
            request.profiles,
            request.changes,
            request.contrast,
            request.by,
            request.hold,
            first_state,
        )
        populations: list[Population] = []
        for group in groups:
            profiles, about_levels = estimable_profiles(self.fitted, group, first_state, bool(request.contrast))
            self.notices += about_levels
            populations += map(Population.of_profile, profiles)
        return populations

    def _of_people(self, over: Source | People, first_state: bool) -> list[Population]:
        request = self.request
        of_profiles = [override for override in request.overrides if block_of(override) == "profiles"]
        names_profiles = request.profiles or any("=" not in side for side in request.contrast)
        require(
            bool(names_profiles or not of_profiles),
            f"{option('--set')} is for profiles, and {option('--over')} takes the covariates from its file. "
            f"To set one for everyone, use {option('--with')}.",
        )
        standardiser = Standardiser(self.fitted, self._fitted_spec, first_state)
        changes = {**request.changes, **request.hold}
        populations = standardiser.populations(over, changes, request.profiles, request.contrast, request.by)
        self.notices += standardiser.notices
        for population in populations:
            self.notices += arbitrary_members(self.fitted, population, first_state)
        return populations


def _amended(fitted: Fitted, request: Request) -> Fitted:
    fitted = with_overrides(fitted, request.overrides)
    if request.counts_rewards:
        fitted = counting_rewards(fitted)
    return with_held_still(fitted, request.hold, request.names_changed)


def _for_each_row(mix: StartingMix | None, population: Population) -> StartingMix | None:
    """Shares that were typed are the same for everyone."""
    if isinstance(mix, KnownMix):
        return replace(mix, by_row=np.repeat(mix.by_row, len(population.weights), axis=0))
    return mix


def check_draws(fitted: Fitted, request: Request) -> None:
    if request.draws is not None:
        require(0 <= request.draws <= limits.MAX_DRAWS, f"{option('--draws')} must be from 0 to {limits.MAX_DRAWS:,}.")
    has_draws = fitted.covariance is not None or has_uncertain_inputs(fitted.spec)
    if not has_draws and (request.keep_draws or request.draws):
        raise InputError(
            "There are no draws: these parameters were given as `values`, without a covariance. Use a fit."
        )
    if request.keep_draws and request.draws is None and fitted.spec.intervals.draws == 0:
        raise InputError(
            f"{option('--keep-draws')} needs some draws, and `intervals.draws` is 0. Give {option('--draws')} too."
        )
    if request.keep_draws and request.draws == 0:
        raise InputError(f"{option('--keep-draws')} needs some draws: leave out {spelt('--draws 0', 'draws=0')}.")


def _start_shares(fitted: Fitted, start: Mapping[str, float]) -> Floats:
    """[state]"""
    name = option("--start")
    shares = np.zeros(len(fitted.model.graph.states))
    for typed, share in start.items():
        require(0 <= share <= 1, f"{name}: the share of {typed} must be from 0 to 1, not {share:g}.")
        shares[state_index(fitted, typed, "--start")] += share
    total = shares.sum()
    require(abs(total - 1) < SHARES_ROUNDING, f"{name}: the shares add up to {total:.7g}. They must add up to 1.")
    return shares


def checked_times(times: Sequence[float], flag: str) -> Floats:
    """Each once, in the order given."""
    values = np.array(list(dict.fromkeys(times)), dtype=float)
    require(0 < len(values) <= MOST_TIMES, f"{option(flag)} takes from 1 to {MOST_TIMES:,} times, not {len(values):,}.")
    require(bool(np.isfinite(values).all()), f"{option(flag)} takes finite numbers only.")
    return values


def state_index(fitted: Fitted, typed: str, flag: str) -> int:
    states = fitted.model.graph.states
    name = matching_level(typed, states)
    if name is None:
        raise InputError(f"{option(flag)}: there is no state {typed}. The states are: {', '.join(states)}.")
    return states.index(name)
