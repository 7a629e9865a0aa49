"""A scenario's hazards. With m_k the multiplier of transition k, and w(t) rising from 0 to 1 as the effect wanes,

log q_k(t) = (1 - w(t)) (log m_k + log q_k(t | profile)) + w(t) log q_k(t | towards).
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.callers import option
from msm_cli.model.blends import Blend, part_way
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.facts import matching_level
from msm_cli.model.inputs import inputs_in
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.spec.scenario_blocks import Scenario, Wane, multiplier_law
from msm_cli.spec.schema import Spec


@dataclass(frozen=True, kw_only=True)
class ScenarioBlend(Blend):
    """Its parts are the scenario's profile and, if it wanes, the one towards which it does."""

    model: Model
    scenario: Scenario

    def blended(self, of_parts: Sequence[Floats], points: Points, draws: Floats | None) -> Floats:
        in_full = of_parts[0] + self._log_multipliers(draws)[..., None]
        if self.scenario.wane is None:
            return in_full
        return part_way(in_full, of_parts[1], _share_waned(self.scenario.wane, points.time))

    def _log_multipliers(self, draws: Floats | None) -> Floats:
        """[draw, arrow]. Each is on its transition's first arrow, so a life table that is added stays as it is."""
        model = self.model
        inputs = {} if draws is None else inputs_in(model, draws)
        multipliers = np.ones((1 if draws is None else len(draws), model.states.n_arrows))
        for label, given in self.scenario.multiply.items():
            is_drawn = isinstance(given, str) and given in inputs
            values = inputs[str(given)] if is_drawn else multiplier_law(model.spec, given).centre
            multipliers[:, model.graph.labels.index(label)] = values
        with np.errstate(divide="ignore"):
            return np.log(multipliers)


def _share_waned(wane: Wane, times: Floats) -> Floats:
    if wane.start == wane.end:
        return np.where(times >= wane.end, 1.0, 0.0)
    return np.clip((times - wane.start) / (wane.end - wane.start), 0.0, 1.0)


def profiles_behind(spec: Spec, name: str) -> list[str]:
    """The profiles on which a scenario rests, its own first. A profile rests on itself."""
    if name not in spec.scenarios:
        return [name]
    behind = (profile for part in spec.scenarios[name].parts for profile in profiles_behind(spec, part))
    return list(dict.fromkeys(behind))


def cancelled_wanings(spec: Spec, name: str, changed: Collection[str]) -> Iterator[Notice]:
    """A change is made to every profile behind a scenario, so it removes any difference that was to wane."""
    if name not in spec.scenarios:
        return
    scenario = spec.scenarios[name]
    for part in scenario.parts:
        yield from cancelled_wanings(spec, part, changed)
    if scenario.wane is None:
        return
    own, towards = (spec.profiles.get(profiles_behind(spec, part)[0], {}) for part in scenario.parts)
    differing = [covariate for covariate in own | towards if own.get(covariate) != towards.get(covariate)]
    for covariate in changed:
        if any(matching_level(one, spec.behind(differing)) for one in spec.behind([covariate])):
            yield Notice(
                "waning_cancelled",
                f"{covariate} is set for {scenario.towards} as well as for {name}, which wanes towards it, so the "
                f"effect of {covariate} does not wane here. Give the arms by name, in {option('--contrast')} or "
                f"{option('--profile')}.",
            )


def person_in(model: Model, name: str, of_profiles: Mapping[str, CovariateTable]) -> CovariateTable:
    """Whom a solver takes for this profile or scenario, given the covariates of the profiles behind it."""
    if name not in model.spec.scenarios:
        return of_profiles[name]
    scenario = model.spec.scenarios[name]
    parts = tuple(person_in(model, part, of_profiles) for part in scenario.parts)
    wane = scenario.wane
    return ScenarioBlend(
        model.spec,
        parts[0].table,
        parts[0].mixtures,
        parts=parts,
        kinks=(wane.start, wane.end) if wane else (),
        is_gradual=wane is not None and wane.start < wane.end,
        model=model,
        scenario=scenario,
    )


def stops_a_transition(person: CovariateTable) -> bool:
    """Whether any of its multipliers is 0."""
    if not isinstance(person, ScenarioBlend):
        return False
    centres = [multiplier_law(person.spec, given).centre for given in person.scenario.multiply.values()]
    return 0 in centres or any(map(stops_a_transition, person.parts))


def scenario_in_words(spec: Spec, name: str) -> list[str]:
    """What is done to its profile, in order, as in ["well -> ill times 0.8", "wanes to control from 5 to 10"]."""
    if name not in spec.scenarios:
        return []
    scenario = spec.scenarios[name]
    words = scenario_in_words(spec, scenario.profile)
    for label, given in scenario.multiply.items():
        words.append(f"{label} times {given if isinstance(given, str) else format(given, 'g')}")
    wane = scenario.wane
    if wane and wane.start == wane.end:
        words.append(f"as {scenario.towards} from {wane.end:g}")
    elif wane:
        words.append(f"wanes to {scenario.towards} from {wane.start:g} to {wane.end:g}")
    return words
