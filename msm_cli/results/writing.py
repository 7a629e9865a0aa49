"""The files of a fit: plain JSON and CSV. `reading` turns them back into `Results`."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from msm_cli.model.fitted import Fitted
from msm_cli.results.results import Results
from msm_cli.results.summary import FORMAT
from msm_cli.results.text_formats import csv_text, json_text

ALWAYS_WRITTEN = ("summary.json", "model.json", "estimates.csv", "state_table.csv")


def result_files(results: Results) -> dict[str, bytes]:
    """Every file but the report's, by its name in the folder."""
    fitted = results.fitted
    draws: dict[str, Any] = {}
    if fitted.bootstrap is not None:
        draws["bootstrap"] = asdict(fitted.bootstrap)
    if fitted.metropolis is not None:
        draws["metropolis"] = {"free": fitted.metropolis}
    if fitted.imputations is not None:
        draws["imputations"] = asdict(fitted.imputations)

    texts = {"summary.json": summary_text(results), "model.json": json_text(_model_document(fitted, list(draws)))}
    for method, document in draws.items():
        texts[f"{method}.json"] = json.dumps(document, default=np.ndarray.tolist)
    for name, table in results.tables.items():
        texts[f"{name}.csv"] = csv_text(table)
    return {name: text.encode() for name, text in texts.items()}


def summary_text(results: Results) -> str:
    return json_text(results.typed_summary.as_dict())


def _model_document(fitted: Fitted, draw_files: list[str]) -> dict[str, Any]:
    """All that predictions need. The estimates repeat `free`, for the eye and as a check when it is read."""
    estimates = [
        {"part": coefficient.part, "target": coefficient.target, "term": coefficient.term, "estimate": value}
        for coefficient, value in zip(fitted.model.parameters.coefficients, fitted.values, strict=True)
    ]
    caveats = fitted.caveats
    return {
        "format": FORMAT,
        "name": fitted.spec.name,
        "spec": fitted.spec.text,
        "facts": fitted.model.facts.model_dump(),
        "estimates": estimates,
        "free": fitted.free,
        "covariance": fitted.covariance,
        "draws": draw_files,
        "caveats": [caveat.text for caveat in caveats],
        "caveat_codes": [caveat.code for caveat in caveats],
    }
