"""How far a prediction goes on each clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from msm_cli.predict.solvers.interface import Solver, Span


@dataclass(frozen=True)
class Reach:
    first: float
    last: float
    time_in_state: float  # the longest
    in_continuous_time: bool = False  # hazards are integrated from `first` to `last`, and not in constant pieces

    @classmethod
    def of_spans(cls, solver: Solver, spans: Sequence[Span]) -> "Reach":
        return cls(
            first=float(min(span.start for span in spans)),
            last=float(max(span.end for span in spans)),
            time_in_state=solver.time_in_state + float(max(span.end - span.start for span in spans)),
            in_continuous_time=not solver.piece,
        )

    def back_to(self, time: float | None) -> "Reach":
        """With lives followed from this earlier time, if there is one."""
        if time is None:
            return self
        return replace(self, first=time, time_in_state=self.time_in_state + self.first - time)
