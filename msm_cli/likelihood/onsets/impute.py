"""`onset.method: impute`: the exact fit, from which estimate/uncertainty/impute.py goes on to impute onsets."""

from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.likelihoods import integrated
from msm_cli.likelihood.onsets.method import SemiMarkovMethod
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.model.observations.observation import regressed_on
from msm_cli.spec.schema import Spec


class Impute(SemiMarkovMethod):
    name = "impute"
    maximises_likelihood = False
    imputes = True
    healthy_at_is_data = True
    bias = (
        "draws onsets from a regression that is not the fitted model, so it is "
        "biased: it shrinks the effects of time and of duration after onset, and their intervals may miss."
    )

    def build(self, onsets: Onsets, jobs: int) -> Likelihood:
        return integrated(onsets, jobs)

    def describe(self, spec: Spec, converged: bool) -> str:
        if not converged:
            return "The planned imputation of the times of onset was not carried out."
        onset = spec.onset
        unseen = "could have fallen ill unseen" if onset.unseen == "impute" else "were taken to have stayed healthy"
        return (
            f"Times of onset were imputed {onset.imputations} times from a normal interval regression "
            f"{regressed_on(onset.covariates)}, and the fits pooled by Rubin's rules; those never seen ill {unseen}."
        )
