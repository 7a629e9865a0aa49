"""Whom the spec's `life_expectancy` block is for: its profiles or the fitted subjects, and in which groups."""

from dataclasses import replace

import numpy as np

from msm_cli.data.panel import Panel
from msm_cli.data.people import People
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.predict.request import CheckedRequest, Request
from msm_cli.spec.schema import Spec


def block_request(spec: Spec, panel: Panel, request: Request) -> Request:
    """`request`, with what the block adds to it."""
    block = spec.life_expectancy
    assert block
    return replace(request, by=block.groups, over=People.of_panel(panel) if block.standardise else None)


def checked_before_fitting(model: Model, request: Request) -> CheckedRequest:
    """Whom a request is for does not depend on the estimates, so it can be refused without them."""
    return CheckedRequest(Fitted(model, np.zeros(model.parameters.size)), request)
