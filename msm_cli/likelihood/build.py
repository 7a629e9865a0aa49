"""From a spec and a panel to their likelihood."""

from msm_cli.data.panel import Panel
from msm_cli.likelihood.chains import panel_stages, plain_plan
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets import methods as semi_markov
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.model.model import Model


def build_likelihood(model: Model, panel: Panel, jobs: int = 1) -> Likelihood:
    """For `onset.method: impute` this is the exact likelihood, from which imputing starts."""
    spec = model.spec
    if not spec.semi_markov:
        return Likelihood.of(model, panel, lambda some: plain_plan(panel, panel_stages(model, panel, some)), jobs)
    if spec.time.grid == "fixed":
        raise spec.error(("time", "grid"), "`time_in_state` has no one grid for all. Use `exact` or `visits`.")
    onsets, method = Onsets(model, panel), spec.onset.method
    if method == "em":
        return semi_markov.expected_onsets(onsets, jobs)
    if method == "midpoint":
        return semi_markov.completed(onsets, semi_markov.windows(onsets).midpoints, jobs)
    if method == "unconditional" and spec.initial_state:
        raise spec.error(
            ("initial_state",), "`onset.method: unconditional` models the first state itself. Remove this."
        )
    return semi_markov.integrated(onsets, jobs, conditional=method != "unconditional")
