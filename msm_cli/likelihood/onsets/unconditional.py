"""`onset.method: unconditional`: everyone is followed from the origin state at `healthy_at`, called A.

    L = P(all of the subject's rows | well at A)

Nothing allows for the subject having had to survive from A to their first row.
"""

from msm_cli.likelihood.chains import Units
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.likelihoods import Factor, among, units_with_tails
from msm_cli.likelihood.onsets.method import SemiMarkovMethod
from msm_cli.likelihood.onsets.routes import Onsets


class Unconditional(SemiMarkovMethod):
    name = "unconditional"
    conditions_on_first_state = False
    healthy_at_is_data = True
    description = (
        "Unknown times of onset were integrated out, without conditioning on the first state or on "
        "survival to the first visit."
    )
    bias = "counts the years before entry as survived, so it is biased."

    def build(self, onsets: Onsets, jobs: int) -> Likelihood:
        starting_mix = onsets.model.starting_mix
        if starting_mix:
            message = "`onset.method: unconditional` models the first state itself. Remove this."
            raise onsets.model.spec.error((starting_mix.block,), message)
        first_entry = onsets.first_entry_or_nan

        def units_of(subjects: slice) -> Units:
            known, tails = onsets.split(subjects, first_entry)
            falling_ill = onsets.before_entry(among(onsets.unknown_first, subjects))
            staying_well = onsets.before_entry(among(~onsets.unknown_first, subjects))
            return units_with_tails(onsets, known, [Factor([staying_well]), Factor([falling_ill, tails])])

        return Likelihood.of(onsets.model, onsets.panel, units_of, jobs)
