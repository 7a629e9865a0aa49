"""The line of a spec that would hold some runaway coefficients finite, for warnings to offer."""

import json
import re

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.likelihood.metric import Metric

_NEEDS_NO_QUOTES = re.compile(r"\w[\w ()>.-]*")


def prior_offer(metric: Metric, which: Bools, start: Floats) -> str:
    """A sentence to append, for coefficients of one target; empty if none of them can have a prior.

    An effect is centred on 0, with an sd of 1 over its covariate's range. A baseline has no natural centre, so its
    starting value serves as an example.
    """
    parameters = metric.model.parameters
    starting_values = parameters.expand(start)
    entries: dict[str, str] = {}
    has_baseline = False
    for index in np.flatnonzero(which).tolist():
        coefficient = parameters.coefficients[index]
        if coefficient.penalised:
            continue
        has_baseline |= coefficient.is_baseline
        mean = starting_values[index] if coefficient.is_baseline else 0.0
        sd = 1 / metric.spans[index] if metric.spans[index] else metric.units[index]
        where = "transitions" if coefficient.part == "hazard" else f"part: {coefficient.part}, targets"
        normal = f"[{float(f'{mean:.2g}'):zg}, {float(f'{sd:.1g}'):g}]"
        entry = f"{{term: {_as_yaml(coefficient.stem)}, {where}: [{_as_yaml(coefficient.target)}], normal: {normal}}}"
        entries.setdefault(coefficient.stem, entry)
    if not entries:
        return ""
    caution = ", with a mean from what you know" if has_baseline else ""
    return f" Or give it a prior{caution}: `priors: [{', '.join(entries.values())}]`."


def _as_yaml(name: str) -> str:
    return name if _NEEDS_NO_QUOTES.fullmatch(name) else json.dumps(name, ensure_ascii=False)
