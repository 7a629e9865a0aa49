"""The fingerprint as a dict, for callers that do not hold a `Fingerprint`."""

from typing import Any

from msm_cli.data.panel import Panel
from msm_cli.diagnose.comparing.fingerprinting import fingerprint_of
from msm_cli.model.model import Model


def likelihood_fingerprint(model: Model, panel: Panel, jobs: int = 1) -> dict[str, Any]:
    return fingerprint_of(model, panel, jobs).as_dict()
