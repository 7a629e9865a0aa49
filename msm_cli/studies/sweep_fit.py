"""One fit of a sweep, with its predictions: the task that a worker runs."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from msm_cli.data.panel import Panel
from msm_cli.notices import Notice
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.tasks import Workers
from msm_cli.predict.table_words import START_SHARE
from msm_cli.report.coefficients import annotated_estimates
from msm_cli.results.making import fit_panel
from msm_cli.results.summary import Summary
from msm_cli.studies.fit_tasks import Failure
from msm_cli.studies.sweep_plan import Variant
from msm_cli.studies.sweep_predictions import SweepPredictions

LABELS = ["quantity", "part", "target", "term", "profile", "from_time", "to_time", "from_state", "to_state"]
COLUMNS = [*LABELS, "estimate", "std_error", "lower", "upper", "profile_values", START_SHARE]


@dataclass(frozen=True)
class SweptFit:
    variant: Variant
    summary: Summary
    rows: dict[str, list]  # its coefficients and predictions, by `COLUMNS`
    spline_terms: list[str]  # coefficients that mean nothing singly
    notices: list[Notice]  # the fit's, and then its predictions'
    is_finished: bool  # it converged, if it was meant to, and so did any resampling


@dataclass(frozen=True)
class SweepTask:
    variants: list[Variant]
    panels: list[Panel]  # one for each variant
    predictions: SweepPredictions

    def __call__(self, index: int) -> dict[str, Any]:
        """The outcome as JSON, for `outcome` to read."""
        try:
            results = fit_panel(self.variants[index].spec, self.panels[index], Workers(jobs=1))
        except Exception as error:
            return {"failure": asdict(Failure.caused_by(error))}

        summary = results.typed_summary
        tables = [annotated_estimates(results).assign(quantity="coefficient")]
        notices = list(summary.notices)
        if not summary.did_not_converge:
            try:
                for prediction in self.predictions.made_from(results.fitted, self.panels[index]):
                    tables.append(prediction.table)
                    notices += prediction.warnings
            except Exception as error:
                text = f"The fit is kept, but predictions are missing. {fault_text(error)}"
                notices.append(Notice("prediction_failed", text))
        coefficients = results.fitted.model.parameters.coefficients
        return {
            "summary": summary.as_dict(),
            "rows": pd.concat(tables).reindex(columns=COLUMNS).to_dict("list"),
            "spline_terms": [coefficient.term for coefficient in coefficients if coefficient.penalised],
            "notices": [notice.as_dict() for notice in notices],
            "is_finished": not summary.did_not_converge and results.failure is None,
        }

    def outcome(self, index: int, sent: dict[str, Any]) -> SweptFit | Failure:
        if "failure" in sent:
            return Failure(**sent["failure"])
        return SweptFit(
            variant=self.variants[index],
            summary=Summary.from_dict(sent["summary"], allow_inf_nan=True),
            rows=sent["rows"],
            spline_terms=sent["spline_terms"],
            notices=[Notice(**notice) for notice in sent["notices"]],
            is_finished=sent["is_finished"],
        )
