"""What a sweep predicts from each of its fits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm_cli.callers import option
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.estimate.uncertainty.intervals import lacks_its_draws
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.predict.quantities import expectancies, probabilities
from msm_cli.predict.request import Prediction, Request, checked_times, state_index
from msm_cli.predict.spec_request import block_request, checked_before_fitting

CURVE_STEPS = 24  # a single end time stands for a curve up to it, and this many steps look smooth


@dataclass(frozen=True)
class SweepPredictions:
    """Probabilities from `from_time`, if it is given; and the spec's life expectancies, if it asks for any."""

    from_time: float | None = None
    to_times: Sequence[float] = ()
    ever: Sequence[str] = ()
    profiles: Sequence[str] = ()
    covariates: Mapping[str, Any] | None = None

    @property
    def request(self) -> Request:
        return Request(self.profiles, self.covariates or {})

    def check(self, model: Model, panel: Panel) -> None:
        """A mistake here should not wait for the fits."""
        both_times = f"{option('--from')} and {option('--to')}"
        if (self.from_time is None) != (not self.to_times):
            raise InputError(f"Give both {both_times}, or neither.")
        if self.ever and not self.to_times:
            raise InputError(f"{option('--ever')} needs {both_times}.")
        if not (self.to_times or model.spec.life_expectancy):
            if self.profiles or self.covariates:
                raise InputError(f"A profile is for predictions. Give {both_times}, or `life_expectancy` in the spec.")
            return

        if model.spec.life_expectancy:
            checked_before_fitting(model, block_request(model.spec, panel, self.request))
        if self.from_time is not None:
            unfitted = checked_before_fitting(model, self.request).fitted
            for name in self.ever:
                state_index(unfitted, name, "--ever")
            start = checked_times([self.from_time], "--from")[0]
            ends = checked_times(self.to_times, "--to")
            if ends.min() < start or ends.max() == start:
                order = f"{option('--to')} must be after {option('--from')}"
                raise InputError(f"{order}. Both are on the data's time scale.")

    def made_from(self, fitted: Fitted, panel: Panel) -> Iterator[Prediction]:
        """Each prediction in turn, with its table under the column names of sweep.csv."""
        request = replace(self.request, draws=0) if lacks_its_draws(fitted) else self.request
        life = fitted.spec.life_expectancy
        if life:
            prediction = expectancies(fitted, block_request(fitted.spec, panel, request), life.at, life.until)
            table = prediction.table.rename(columns={"time": "from_time", "in_state": "to_state"})
            yield replace(prediction, table=table.assign(quantity="life_expectancy", to_time=life.until))

        if self.from_time is not None:
            times = self.to_times
            if len(times) == 1:
                times = np.linspace(self.from_time, times[0], CURVE_STEPS + 1).tolist()
            prediction = probabilities(fitted, request, self.from_time, times, ever=self.ever)
            yield replace(prediction, table=prediction.table.assign(quantity="ever" if self.ever else "probability"))
