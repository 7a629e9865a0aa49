"""What the predictions have in common: profiles, starting states, draws, and the table that they end in."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from msm_cli import limits
from msm_cli.arrays import Floats
from msm_cli.errors import InputError, require
from msm_cli.estimate.uncertainty.intervals import Function, Scale, interval_method, intervals, parameter_draws
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.model.covariates import points_at
from msm_cli.model.facts import matching_level
from msm_cli.model.fitted import Fitted
from msm_cli.predict import markov, semi_markov
from msm_cli.predict.earlier_stays import healthy_times, newly_entered_caution
from msm_cli.predict.estimable import estimable_profiles
from msm_cli.predict.markov import Flows, Solution, Solver, Span
from msm_cli.predict.profiles import Profile, contrasted, resolve_profiles

MARGINAL = "marginal"
MOST_VALUES = 100_000_000  # draws * rows
MOST_TIMES = 10_000
INACCURATE = 1e-3


@dataclass(frozen=True)
class Request:
    profiles: Sequence[str] = ()
    changes: Mapping[str, object] = field(default_factory=dict)
    contrast: Sequence[str] = ()
    start: Mapping[str, float] | None = None  # the shares of the starting states
    time_in_state: float | None = None
    draws: int | None = None
    keep_draws: bool = False
    piece: float | None = None
    method: str | None = None  # of the intervals, if not the spec's


@dataclass(frozen=True)
class Prediction:
    table: pd.DataFrame
    warnings: list[str]


def checked_times(times: Sequence[float], option: str) -> Floats:
    values = np.array(list(dict.fromkeys(times)), dtype=float)
    require(0 < len(values) <= MOST_TIMES, f"{option} takes from 1 to {MOST_TIMES:,} times, not {len(values):,}.")
    require(bool(np.isfinite(values).all()), f"{option} takes finite numbers only.")
    return values


def state_index(fitted: Fitted, typed: str, option: str) -> int:
    states = fitted.model.graph.states
    if (name := matching_level(typed, states)) is None:
        raise InputError(f"{option}: there is no state {typed}. The states are: {', '.join(states)}.")
    return states.index(name)


def _rows(solved: tuple[Floats, Floats], states: Sequence[int]) -> tuple[Floats, Floats]:
    matrices, stays = solved
    return matrices[:, :, list(states)], stays[:, :, list(states)]


class Predictor:
    """A fitted model and a request, checked against each other."""

    def __init__(self, fitted: Fitted, request: Request, starts: bool = True) -> None:
        """`starts`: the result depends on the starting state."""
        self.fitted, self.model, self.request = fitted, fitted.model, request
        self.warnings = list(fitted.caveats)
        self._check()
        self.duration = request.time_in_state or 0.0
        self.shares = self._start_shares()
        from_model = starts and self.shares is None and self.model.initial_state is not None
        self.has_marginal = from_model or self.shares is not None
        if request.contrast:
            profiles = contrasted(self.model, request.contrast, request.profiles, request.changes, from_model)
        else:
            profiles = resolve_profiles(self.model, request.profiles, request.changes, from_model)
        self.profiles, about_levels = estimable_profiles(fitted, profiles, from_model, alike=bool(request.contrast))
        self.warnings += about_levels

    def _check(self) -> None:
        request, spec = self.request, self.fitted.spec
        if request.contrast:
            require(len(set(request.contrast)) == 2 == len(request.contrast), "--contrast takes two profiles: A,B.")
        if request.time_in_state is not None:
            require(0 <= request.time_in_state < math.inf, "--time-in-state must be 0 or more.")
            message = "--time-in-state has no effect: no hazard of this model depends on it. Leave it out."
            require(spec.semi_markov or not request.time_in_state, message)
        if request.piece is not None:
            require(0 < request.piece < math.inf, "--piece must be a positive length of time.")
            require(not spec.semi_markov, "--piece is not available for semi-Markov models. Leave it out.")
        if request.draws is not None:
            require(0 <= request.draws <= limits.MAX_DRAWS, f"--draws must be from 0 to {limits.MAX_DRAWS:,}.")
        if self.fitted.covariance is None:
            message = "There are no draws: these parameters were given as `values`, without a covariance. Use a fit."
            require(not request.keep_draws and not request.draws, message)
        require(not request.keep_draws or request.draws != 0, "--keep-draws needs some draws: leave out --draws 0.")

    def _start_shares(self) -> Floats | None:
        if self.request.start is None:
            return None
        shares = np.zeros(len(self.model.graph.states))
        for typed, share in self.request.start.items():
            require(0 <= share <= 1, f"--start: the share of {typed} must be from 0 to 1, not {share:g}.")
            shares[state_index(self.fitted, typed, "--start")] += share
        require(
            abs(shares.sum() - 1) < 1e-6, f"--start: the shares add up to {shares.sum():.7g}. They must add up to 1."
        )
        return shares

    def origins(self, states: Sequence[int]) -> list[str]:
        return [self.model.graph.states[state] for state in states] + [MARGINAL] * self.has_marginal

    def solver(self, profile: Profile, flows: Flows, spans: Sequence[Span], states: Sequence[int]) -> Solver:
        """From free[draw] to matrices and stays, as [draw, span, from, to], with a row from each of `origins`."""
        from_states = self._solve(profile, flows, spans)
        if not self.has_marginal:
            return lambda free: _rows(from_states.solve(free), states)
        starts = np.array([start for start, _ in spans])
        shares_at = self._mix(profile, starts)
        in_mid_stay = self._solve_in_mid_stay(profile, flows, spans, starts)

        def solve(free: Floats) -> tuple[Floats, Floats]:
            by_state = from_states.solve(free)
            mixed = in_mid_stay.solve(free) if in_mid_stay else by_state
            shares = shares_at(free)[..., None, :]
            matrices, stays = (
                np.concatenate([rows, shares @ to_mix[:, :, : shares.shape[-1]]], axis=2)
                for rows, to_mix in zip(_rows(by_state, states), mixed, strict=True)
            )
            return matrices, stays

        return solve

    def _mix(self, profile: Profile, starts: Floats) -> Function:
        """From free[draw] to the shares of the starting states, as [draw, span, state] or just [state]."""
        given, first = self.shares, self.model.initial_state
        if given is not None:
            return lambda free: given
        assert first
        designs = first.designs(profile.covariates, points_at(self.model.spec, np.zeros(len(starts), np.int64), starts))
        message = "A covariate of `initial_state` is not finite, or is at a level that the model lacks."
        require(all(np.isfinite(columns).all() for columns in designs), message)
        return lambda free: first.probabilities(self.model.parameters.expand(free), designs).transpose(1, 2, 0)

    def _solve_in_mid_stay(
        self, profile: Profile, flows: Flows, spans: Sequence[Span], starts: Floats
    ) -> Solution | None:
        """For a mix of people who entered their states at various earlier times. None if that changes nothing."""
        spec, first = self.model.spec, self.model.initial_state
        if self.shares is not None:
            in_mix = np.flatnonzero(self.shares).tolist()
        else:
            assert first
            in_mix = first.states
        timed = duration_states(spec) & sum(1 << state for state in in_mix)
        if not timed or self.request.time_in_state is not None:
            return None
        healthy_at = healthy_times(spec, profile, starts)
        self.warnings += newly_entered_caution(spec, timed, healthy_at, starts)
        return None if healthy_at is None else self._solve(profile, flows, spans, healthy_at)

    def _solve(
        self, profile: Profile, flows: Flows, spans: Sequence[Span], healthy_at: Floats | None = None
    ) -> Solution:
        arguments = (self.model, profile.covariates, self.fitted.free, flows, spans)
        if self.model.spec.semi_markov:
            solution = semi_markov.solve_spans(*arguments, self.duration, healthy_at)
        else:
            solution = markov.solve_spans(*arguments, self.request.piece)
        if solution.error > INACCURATE:
            self.warnings.append(
                f"The hazards change too sharply to solve accurately: results may be out by {solution.error:.1%}."
            )
        return solution

    def table(
        self, keys: pd.DataFrame, function_for: Callable[[Profile], Function], measures: Mapping[str, Scale]
    ) -> pd.DataFrame:
        """A function gives each measure's values for the rows of `keys` in turn. The first is `estimate`."""
        request, method = self.request, self.request.method or interval_method(self.fitted)
        count = len(parameter_draws(self.fitted, method, request.draws))
        if request.draws and count < request.draws:
            self.warnings.append(f"The fit saved only {count} {method} draws, so those are used.")
        blocks = 4 if request.contrast else len(self.profiles)
        size = max(count, 1) * len(keys) * len(measures) * blocks
        require(
            size <= MOST_VALUES,
            f"That is {size:,} numbers; the limit is {MOST_VALUES:,}. Ask for fewer times or draws.",
        )

        functions = [function_for(profile) for profile in self.profiles]
        names, scales = (
            [p.name for p in self.profiles],
            [np.repeat(list(measures.values()), len(keys))] * len(functions),
        )
        descriptions = [profile.description for profile in self.profiles]
        if request.contrast:
            names += [" - ".join(names), " / ".join(names)]
            scales += [np.full_like(scales[0], Scale.LINEAR), np.full_like(scales[0], Scale.LOG)]
            descriptions += ["difference", "ratio"]

        def everything(free: Floats) -> Floats:
            values = [function(free) for function in functions]
            if request.contrast:
                with np.errstate(all="ignore"):
                    values += [values[0] - values[1], np.where(values[1] > 0, values[0] / values[1], np.nan)]
            return np.hstack(values)

        found = intervals(self.fitted, everything, np.concatenate(scales), method, request.draws)

        def column(values: Floats, measure: int) -> Floats:
            return values.reshape(-1, blocks, len(measures), len(keys))[:, :, measure].ravel()

        table = keys.iloc[np.tile(np.arange(len(keys)), blocks)].reset_index(drop=True)
        table.insert(0, "profile", np.repeat(names, len(keys)))
        described = np.repeat(descriptions, len(keys))
        if request.keep_draws:
            table = table.iloc[np.tile(table.index, count)].reset_index(drop=True)
            table.insert(0, "draw", np.repeat(np.arange(1, count + 1), blocks * len(keys)))
            values = {name: column(found.draws, at) for at, name in enumerate(measures)}
            return table.assign(**values, profile_values=np.tile(described, count))
        table = table.assign(
            **{name: column(getattr(found, name), 0) for name in ("estimate", "std_error", "lower", "upper")}
        )
        for at, name in list(enumerate(measures))[1:]:
            table[name] = column(found.estimate, at)
            if name == "share":
                table = table.assign(share_lower=column(found.lower, at), share_upper=column(found.upper, at))
        return table.assign(profile_values=described)
