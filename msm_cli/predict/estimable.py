"""Keeping profiles away from coefficients that the data do not determine.

If a level has no events, its coefficient runs off and stops at an arbitrary value such as -20. A profile of means would
multiply that value by the level's share. A linear predictor x'b is estimable only if x'd = 0 for every direction d in
which the likelihood is flat (Searle 1971, Linear Models, section 5.4), so that is tested for each mix of levels.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.model.blends import plain_people
from msm_cli.model.covariates import points_at
from msm_cli.model.facts import level_name
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.predict.lineage import Lineage
from msm_cli.predict.population import Population
from msm_cli.predict.profile_reader import Level, Shares, Value
from msm_cli.predict.profiles import Profile, scenario_from, with_values

# A flat direction moves the linear predictor of an empty level by 1 or more, and others by about 0.
NOTICEABLE = 0.1
SMALL_STEP = 1e-6  # for a derivative by differences
TIMES = 12  # at which the linear predictors are tested, since an effect may change with time
MOST_CELLS = 2000  # combinations of levels; beyond this none is left out, and the estimate is called arbitrary

Cell = dict[str, Level]  # a level for each of some covariates
LeftOut = list[tuple[str, Level]]


def estimable_profiles(
    fitted: Fitted, profiles: Sequence[Profile], first_state: bool, alike: bool = False
) -> tuple[list[Profile], list[Notice]]:
    """These profiles with their means taken over the levels whose effects are known, and notices.

    `first_state`: its model will be used too. `alike`: they are to be contrasted, so all leave out the same levels.
    """
    if fitted.undetermined is None or not fitted.undetermined.any():
        return list(profiles), []
    plain = [part for profile in profiles for part in profile.parts or [profile]]
    mended, notices = _estimable_plain_profiles(fitted, plain, first_state, alike or len(plain) > len(profiles))
    in_turn = iter(mended)

    def made_again(profile: Profile) -> Profile:
        if not profile.parts:
            return next(in_turn)
        parts = [next(in_turn) for _ in profile.parts]
        return replace(scenario_from(fitted.model, profile.scenario, parts), name=profile.name)

    return [made_again(profile) for profile in profiles], notices


def _estimable_plain_profiles(
    fitted: Fitted, profiles: Sequence[Profile], first_state: bool, alike: bool
) -> tuple[list[Profile], list[Notice]]:
    flat = _FlatDirections(fitted, first_state)
    left_out = [flat.levels_to_leave_out(profile) for profile in profiles]
    if alike:
        by_any = list(dict.fromkeys(itertools.chain(*left_out)))
        left_out = [by_any for _ in profiles]

    mended = []
    notices = []
    for profile, levels in zip(profiles, left_out, strict=True):
        profile, dropped = _without(fitted.model, profile, levels)
        mended.append(profile)
        if dropped:
            text = (
                f"The means in the profile {profile.name} leave out {', '.join(dropped)}, whose effect the data do "
                "not determine. Merge rare levels, or drop the term, to predict for everyone."
            )
            notices.append(Notice("levels_left_out", text))
        notices += _arbitrary_notices(f"the profile {profile.name}", flat.arbitrary_targets(profile))
    return mended, notices


def arbitrary_members(fitted: Fitted, population: Population, first_state: bool) -> list[Notice]:
    """Nobody is left out of a population, so this only warns."""
    if fitted.undetermined is None or not fitted.undetermined.any():
        return []
    flat = _FlatDirections(fitted, first_state)
    if not flat.effects:
        return []
    people = (person for member in population.members() for person in plain_people(member.covariates))
    members = (Profile(population.name, {}, person) for person in people)
    targets = dict.fromkeys(target for member in members for target in flat.arbitrary_targets(member))
    return _arbitrary_notices(f"some of the people in {population.name}", list(targets))


def _arbitrary_notices(whom: str, targets: Sequence[str]) -> list[Notice]:
    if not targets:
        return []
    text = (
        f"For {whom}, the data do not determine {' or '.join(targets)}. So the estimate "
        "itself is arbitrary, and its interval does not show that, unless it reaches a bound by profile likelihood. "
        "Choose other levels, or merge rare ones."
    )
    return [Notice("arbitrary_prediction", text)]


class _FlatDirections:
    """What the directions in which the likelihood is flat do to the linear predictors of a profile."""

    def __init__(self, fitted: Fitted, first_state: bool) -> None:
        assert fitted.undetermined is not None
        model = fitted.model
        self.model = model
        self.values = fitted.values
        self.starting_mix = model.estimated_mix if first_state else None

        # Without saved directions, each undetermined coefficient is taken to be free on its own.
        self.directions = np.eye(len(self.values))[fitted.undetermined]
        if model.facts.flat_directions:
            self.directions = np.array(model.facts.flat_directions)

        parts = ("hazard", self.starting_mix.part) if self.starting_mix else ("hazard",)
        undetermined = itertools.compress(model.parameters.coefficients, fitted.undetermined)
        self.effects = [
            coefficient
            for coefficient in undetermined
            if coefficient.part in parts and set(coefficient.stem.split(":")) <= set(model.spec.model_names)
        ]

        first, last = model.facts.time_range or (0.0, 1.0)
        along = (np.arange(TIMES) + 0.5) / TIMES
        stays = along * (model.facts.longest_stay or 1.0)
        self.points = points_at(model.spec, np.zeros(TIMES, np.int64), first + along * (last - first), stays)

    def _linear_predictors(self, values: Floats, profile: Profile) -> Floats:
        """[draw, target, time]: the log-hazards, and then the log odds of the first states."""
        hazards = self.model.hazards
        by_arrow = hazards.log_hazards(values, hazards.design(profile.covariates, self.points))
        predictors = self.model.states.by_transition(by_arrow)
        if not self.starting_mix:
            return predictors
        designs = self.starting_mix.designs(profile.covariates, self.points)
        log_odds = np.stack(self.starting_mix.linear(values, designs), axis=1)
        return np.concatenate([predictors, log_odds], axis=1)

    def is_arbitrary(self, profile: Profile) -> Bools:
        """[target, time]"""
        stepped = np.vstack([self.values, self.values + SMALL_STEP * self.directions])
        with np.errstate(all="ignore"):  # a profile that is not finite is refused when it is used
            predictors = self._linear_predictors(stepped, profile)
            slopes = (predictors[1:] - predictors[0]) / SMALL_STEP
            return np.linalg.norm(slopes, axis=0) > NOTICEABLE

    def arbitrary_targets(self, profile: Profile) -> list[str]:
        """Those with an undetermined effect of a covariate. Of the others, the fit's own warning says all there is."""
        labels = self.model.graph.labels
        arbitrary = [at_times.any() for at_times in self.is_arbitrary(profile)]
        affected = {effect.target for effect in self.effects if effect.part == "hazard"}
        affected -= set(self.model.facts.too_fast)
        targets = [f"the hazard of {label}" for label in itertools.compress(labels, arbitrary) if label in affected]
        if any(arbitrary[len(labels) :]) and any(effect.part != "hazard" for effect in self.effects):
            targets.append("the mix of first states")
        return targets

    def levels_to_leave_out(self, profile: Profile) -> LeftOut:
        covariates = {name for effect in self.effects for name in effect.stem.split(":")}
        involved = Lineage(self.model.spec).ancestry(covariates)
        behind_means = _shares_behind_means(self.model, profile)
        shares = {name: behind_means[name] for name in behind_means if name in involved}
        if not shares or math.prod(map(len, shares.values())) > MOST_CELLS:
            return []
        cells = [dict(zip(shares, levels, strict=True)) for levels in itertools.product(*shares.values())]
        arbitrary = np.array([self.is_arbitrary(with_values(self.model, profile, cell)) for cell in cells])
        # What is arbitrary at every level, such as a move that nobody makes, cannot be mended by leaving some out.
        avoidable = arbitrary & ~arbitrary.all(axis=0)
        unsound = [cell for cell, flags in zip(cells, avoidable, strict=True) if flags.any()]
        return _levels_covering(unsound, shares)


def _shares_behind_means(model: Model, profile: Profile) -> dict[str, Shares]:
    """For each of a profile's means that is over a few values, such as a factor's levels or 0 and 1: their shares."""
    shares: dict[str, Shares] = {}
    for name, value in profile.values.items():
        if isinstance(value, dict):
            shares[name] = dict(value)
        elif name in profile.means and name in model.facts.shares:
            shares[name] = {float(level): share for level, share in model.facts.shares[name].items()}
    return shares


def _levels_covering(cells: list[Cell], shares: Mapping[str, Shares]) -> LeftOut:
    """Levels without which none of these cells is left, if that can be. Each covariate keeps at least one level."""
    kept = {name: dict(of_levels) for name, of_levels in shares.items()}
    left_out: LeftOut = []

    def merit(choice: tuple[str, Level]) -> tuple[float, float]:
        """First, how much of this level lies in the cells; then, how rare it is."""
        name, level = choice
        others = [other for other in kept if other != name]
        inside = sum(math.prod(kept[other][cell[other]] for other in others) for cell in cells if cell[name] == level)
        total = math.prod(sum(kept[other].values()) for other in others)
        return round(inside / total, 9), -kept[name][level]

    while True:
        choices = dict.fromkeys((name, level) for cell in cells for name, level in cell.items() if len(kept[name]) > 1)
        if not choices:
            return left_out
        name, level = max(choices, key=merit)
        left_out.append((name, level))
        del kept[name][level]
        cells = [cell for cell in cells if cell[name] != level]


def _without(model: Model, profile: Profile, levels: Iterable[tuple[str, Level]]) -> tuple[Profile, list[str]]:
    """The profile with its means taken afresh without these levels, and each level that it lost, in words."""
    shares = _shares_behind_means(model, profile)
    changes: dict[str, Value] = {}
    dropped = []
    for name, level in levels:
        if len(shares.get(name, ())) < 2:
            continue
        share = shares[name].pop(level)
        dropped.append(f"{name} = {level_name(level)} ({100 * share:.3g}% of subjects)")
        total = sum(shares[name].values())
        rescaled = {kept: part / total for kept, part in shares[name].items()}
        if isinstance(profile.values[name], dict):
            changes[name] = rescaled
        else:
            changes[name] = sum(float(kept) * part for kept, part in rescaled.items())
    return with_values(model, profile, changes), dropped
