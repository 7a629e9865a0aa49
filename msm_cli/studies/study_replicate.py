"""One replicate of a simulation study, which is a data set and every fit to it: the task that a worker runs."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from msm_cli.data.steps import load_panel
from msm_cli.model.fitted import Fitted
from msm_cli.notices import Notice
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers
from msm_cli.results.making import fit_panel
from msm_cli.simulate.data_file import simulate_design
from msm_cli.simulate.file_contents import for_simulated_file
from msm_cli.studies.fit_tasks import Failure
from msm_cli.studies.hazard_curves import hazard_curves
from msm_cli.studies.recovery import measured
from msm_cli.studies.rejections import p_value_rows
from msm_cli.studies.study_plan import StudyPlan

SEEDS = 2**62  # so many that no two replicates resample alike


@dataclass(frozen=True)
class StudiedFit:
    """One fit to one data set. If it failed, it has no rows."""

    replicate: int  # from 1
    name: str
    rows: list[list]  # of `recovery.measured`
    curves: list[list]  # of `hazard_curves`, if the plan wants them
    first_notice: Notice | None
    failure: Failure | None


@dataclass(frozen=True)
class StudyTask:
    plan: StudyPlan

    def __call__(self, index: int) -> dict[str, dict[str, Any]]:
        """Each fit's outcome as JSON, for `outcomes` to read."""
        truth = self.plan.truth
        rng = Stream.STUDY.generator(truth.spec.seed, index)
        seed = int(rng.integers(SEEDS))
        data = simulate_design(truth, rng).data
        return {name: self._fit(name, seed, data) for name in self.plan.fits}

    def _fit(self, name: str, seed: int, data: pd.DataFrame) -> dict[str, Any]:
        spec = self.plan.fits[name].model_copy(update={"seed": seed})
        piece = self.plan.pieces[name]
        try:
            panel = load_panel(for_simulated_file(spec), data)
            results = fit_panel(spec, panel, Workers(jobs=1))
            if results.failure:
                raise results.failure
            notice = next(iter(results.typed_summary.notices), None)
            if not results.typed_summary.converged:
                reason = f"The fit did not converge. {notice.text}" if notice else "The fit did not converge."
                return {"failure": asdict(Failure(reason))}
            rows = measured(
                self.plan.truth.spec, results.fitted, results.estimates, results.typed_summary.random or (), piece
            )
            study = self.plan.truth.spec.study
            if study and study.tests:
                rows = pd.concat([rows, p_value_rows(results.fitted, panel)])
            curves = self._curves(results.fitted, piece)
        except Exception as error:
            return {"failure": asdict(Failure.caused_by(error))}
        return {"rows": rows.to_numpy().tolist(), "curves": curves, "notice": notice.as_dict() if notice else None}

    def _curves(self, fitted: Fitted, piece: float | None) -> list[list]:
        if not self.plan.curve_times:
            return []
        return hazard_curves(self.plan.truth.spec, fitted, self.plan.curve_times, piece).to_numpy().tolist()

    def outcomes(self, index: int, sent: dict[str, dict[str, Any]]) -> list[StudiedFit]:
        return [
            StudiedFit(
                replicate=index + 1,
                name=name,
                rows=fit.get("rows", []),
                curves=fit.get("curves", []),
                first_notice=Notice(**fit["notice"]) if fit.get("notice") else None,
                failure=Failure(**fit["failure"]) if "failure" in fit else None,
            )
            for name, fit in sent.items()
        ]
