"""The choices of `onset.method`."""

from msm_cli.likelihood.onsets.em import ConditionalMean
from msm_cli.likelihood.onsets.impute import Impute
from msm_cli.likelihood.onsets.integrate import Integrate
from msm_cli.likelihood.onsets.method import NoOnsets, OnsetMethod
from msm_cli.likelihood.onsets.midpoint import Midpoint
from msm_cli.likelihood.onsets.unconditional import Unconditional
from msm_cli.spec.schema import Spec

ONSET_METHODS: dict[str, OnsetMethod] = {
    method.name: method for method in (Integrate(), Unconditional(), Midpoint(), ConditionalMean(), Impute())
}


def onset_method(spec: Spec) -> OnsetMethod:
    return ONSET_METHODS[spec.onset.method] if spec.semi_markov else NoOnsets()
