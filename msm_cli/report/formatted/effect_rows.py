"""The rows of a table of effects as a paper prints it: each factor with its levels under it, the reference first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.model.display_names import INDICATOR_LEVELS, DisplayNames
from msm_cli.model.model import Model
from msm_cli.report.coefficients import EVERY_TRANSITION

REFERENCE = "reference"


@dataclass(frozen=True)
class LevelOfFactor:
    factor: str
    level: str
    reference: str


def effect_rows(effects: pd.DataFrame, model: Model, names: DisplayNames) -> pd.DataFrame:
    """With `covariate` and `level` in place of `term`, and a row for each reference level wherever its factor acts."""
    target = next(name for name in ("transition", "state", "of") if name in effects)
    measure = "ratio" if "ratio" in effects else "estimate"
    no_effect = 1.0 if measure == "ratio" else 0.0
    levels = _levels_by_term(model, names)

    rows = []
    for effect in _for_each_transition(effects, model).to_dict("records"):
        numbers = {name: effect.get(name, "") for name in (target, measure, "lower", "upper", "note")}
        of_factor = levels.get(effect["term"])
        if of_factor is None:
            rows.append({"covariate": names.term(effect["term"]), "level": "", **numbers})
            continue
        name = of_factor.factor
        reference = numbers | {measure: no_effect, "lower": np.nan, "upper": np.nan, "note": REFERENCE}
        rows.append({"covariate": names.covariate(name), "level": names.level(name, of_factor.reference), **reference})
        rows.append({"covariate": names.covariate(name), "level": names.level(name, of_factor.level), **numbers})
    return pd.DataFrame(rows)


def _for_each_transition(effects: pd.DataFrame, model: Model) -> pd.DataFrame:
    """An effect that all transitions share is repeated under each, unless every effect is shared."""
    if "transition" not in effects or (effects["transition"] == EVERY_TRANSITION).all():
        return effects
    labels = list(model.graph.labels)
    targets = [labels if target == EVERY_TRANSITION else [target] for target in effects["transition"]]
    return effects.assign(transition=targets).explode("transition")


def _levels_by_term(model: Model, names: DisplayNames) -> dict[str, LevelOfFactor]:
    factors = model.facts.levels
    by_term = {
        f"{name}({level})": LevelOfFactor(name, level, reference)
        for name, (reference, *others) in factors.items()
        for level in others
    }
    reference, other = INDICATOR_LEVELS
    indicators = [name for name in names.labels if name not in factors and names.is_indicator(name)]
    return by_term | {name: LevelOfFactor(name, other, reference) for name in indicators}
