"""Hazards that are multiplied lane by lane, as those of a subject's copy are."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels import LANES
from msm_cli.likelihood.lanes import LaneBlock
from msm_cli.model.hazards.terms import ONES

SKIPPED = -1  # the kind of a lane whose results are not wanted. It has no hazards, and never takes the slow way


@dataclass(frozen=True)
class Scaling:
    """A pass with it has further scores, after the usual ones: by the log of each arrow's multiplier."""

    multipliers: Floats  # [kind, arrow]
    kind: Ints  # [lane]

    def applied(self, block: LaneBlock, hazards: Floats) -> tuple[Floats, Bools]:
        """The block's hazards[slot, arrow, lane], multiplied; and which [group, lane] are skipped."""
        from msm_cli.kernels.copy_sums import scaled_hazards

        table = np.concatenate([self.multipliers, np.zeros((1, hazards.shape[1]))])  # its last row is SKIPPED's
        kind = self.kind.reshape(-1, LANES)[block.groups]
        return scaled_hazards(block.stage_slots[block.group_stages], hazards, table, kind), kind == SKIPPED

    def terms(self, first_score: int) -> Ints:
        """As `Hazards.held_terms`: a shift of a log-hazard is a term whose column is 1."""
        return np.array([(arrow, ONES, first_score + arrow) for arrow in range(self.multipliers.shape[1])])
