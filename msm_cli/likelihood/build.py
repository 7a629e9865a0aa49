"""From a model and a panel to their likelihood."""

from msm_cli.data.panel import Panel
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.model import Model


def build_likelihood(model: Model, panel: Panel, jobs: int = 1) -> Likelihood:
    """What a fit maximises."""
    return onset_method(model.spec).likelihood(model, panel, jobs)
