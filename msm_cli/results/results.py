"""The results of a fit, and their files: plain JSON and CSV, with nothing of any subject."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.errors import InputError
from msm_cli.model.facts import DataFacts
from msm_cli.model.fitted import BootstrapDraws, Fitted
from msm_cli.model.model import Model
from msm_cli.results import folder as folders
from msm_cli.results.summary import check_summary
from msm_cli.results.text_formats import csv_text, json_text
from msm_cli.spec.load import spec_from_text

FORMAT = 1
TABLES = ("estimates", "state_table", "life_expectancy", "lambda_search", "maxima")
ALWAYS_WRITTEN = ("summary.json", "model.json", "estimates.csv", "state_table.csv")
TEXT_COLUMNS = ("part", "target", "term", "profile", "profile_values", "from_state", "in_state")
ROUNDING = 1e-4  # in a correlation: far more than inverting an ill-conditioned information matrix leaves
FLAT_VARIANCE = 1e-6  # as a share of the largest: beside a flat direction, a smaller variance may be all rounding


@dataclass(frozen=True, repr=False)
class Results:
    """A fit. Its `summary`, `estimates`, `state_table` and `life_expectancy` are public; the rest may change."""

    summary: dict[str, Any]
    fitted: Fitted
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    folder: Path | None = None
    failure: Exception | None = None  # what stopped the resampling, if something did

    @property
    def estimates(self) -> pd.DataFrame:
        return self.tables["estimates"]

    @property
    def state_table(self) -> pd.DataFrame:
        return self.tables["state_table"]

    @property
    def life_expectancy(self) -> pd.DataFrame | None:
        return self.tables.get("life_expectancy")

    def __repr__(self) -> str:
        return f"<Results of {self.fitted.spec.name}: {self.summary['n_subjects']} subjects>"


def result_files(results: Results) -> dict[str, bytes]:
    """Every file but the report's, by its name in the folder."""
    fitted = results.fitted
    coefficients = zip(fitted.model.parameters.coefficients, fitted.values, strict=True)
    model = {
        "format": FORMAT,
        "name": fitted.spec.name,
        "spec": fitted.spec.text,
        "facts": fitted.model.facts.model_dump(),
        "estimates": [{"part": c.part, "target": c.target, "term": c.term, "estimate": x} for c, x in coefficients],
        "free": fitted.free,
        "covariance": fitted.covariance,
        "draws": [name for name in ("bootstrap", "metropolis") if getattr(fitted, name) is not None],
        "caveats": fitted.caveats,
    }
    texts = {"summary.json": json_text(results.summary), "model.json": json_text(model)}
    if fitted.bootstrap is not None:
        texts["bootstrap.json"] = json.dumps(asdict(fitted.bootstrap), default=np.ndarray.tolist)
    if fitted.metropolis is not None:
        texts["metropolis.json"] = json.dumps({"free": fitted.metropolis.tolist()})
    texts |= {f"{name}.csv": csv_text(table) for name, table in results.tables.items()}
    return {name: text.encode() for name, text in texts.items()}


def write_files(into: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (into / name).parent.mkdir(parents=True, exist_ok=True)
        (into / name).write_bytes(content)


def read_results(folder: Path) -> Results:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a results folder. Give the folder that `msm fit` wrote.")
    with folders.reading(folder) as view:
        name = "model.json"

        def document(which: str) -> Any:
            nonlocal name
            name = which
            return json.loads((view / name).read_bytes())

        try:
            saved = document("model.json")
            if saved["format"] > FORMAT:
                raise InputError(f"{folder} was written by a newer msm (format {saved['format']}). Upgrade to read it.")
            draws = {which: document(f"{which}.json") for which in saved["draws"]}
            summary = document("summary.json")
            check_summary(summary)
            tables = {}
            for table in TABLES:
                if (view / (name := f"{table}.csv")).exists() or name in ALWAYS_WRITTEN:
                    tables[table] = _read_table(view / name)
            name = "model.json"
            fitted = _fitted(saved, draws)
            name = "estimates.csv"
            fitted = replace(fitted, undetermined=_undetermined(fitted, tables["estimates"]))
            name = "model.json"
            _check_covariance(fitted, is_needed=summary["fitted"])
            name = "summary.json"
            _check_agreement(summary, fitted)
            return Results(summary, fitted, tables, folder)
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(
                f"{folder} has no {name}. Give a whole folder that `msm fit` wrote, or fit again."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
            raise InputError(f"{folder / name} is damaged ({str(error)[:80]}). Restore it, or fit again.") from None


def _read_table(path: Path) -> pd.DataFrame:
    """Cells are converted by Python, which gives back the very numbers that were written."""

    def unguarded(text: str) -> str:  # `csv_text` guards text that a spreadsheet would take for a formula
        return re.sub(r"^'(?=[=+\-@\t\r])", "", text)

    columns: dict[str, list] = {}
    for at, (name, cells) in enumerate(pd.read_csv(path, dtype=str, keep_default_na=False).items()):
        if name in TEXT_COLUMNS and (at == 0 or path.stem != "state_table"):
            columns[name] = list(map(unguarded, cells))
        else:
            columns[unguarded(name)] = [int(cell) if cell.isdigit() else float(cell or "nan") for cell in cells]
    return pd.DataFrame(columns)


def _undetermined(fitted: Fitted, estimates: pd.DataFrame) -> Bools:
    """The coefficients that were estimated and yet have no standard error."""
    parameters = fitted.model.parameters
    if len(estimates) != len(parameters.coefficients):
        raise ValueError(f"it has {len(estimates)} rows for {len(parameters.coefficients)} coefficients")
    if fitted.covariance is None:  # the model was evaluated, not fitted
        return np.zeros(len(estimates), bool)
    return estimates["std_error"].isna().to_numpy() & ~parameters.is_fixed


def _check_covariance(fitted: Fitted, is_needed: bool) -> None:
    covariance = fitted.covariance
    if covariance is None and is_needed:
        raise ValueError("it has no covariance")
    if covariance is None or not covariance.any():
        return
    variances = np.diag(covariance)
    has_flat = fitted.undetermined is not None and fitted.undetermined.any()
    noise = (FLAT_VARIANCE if has_flat else np.finfo(float).eps) * np.abs(covariance).max()
    scale = np.sqrt(np.abs(variances) + noise)
    correlation: Floats = covariance / np.outer(scale, scale)
    if np.diag(correlation).min() < -ROUNDING:
        raise ValueError("a variance is negative")
    if np.abs(correlation - correlation.T).max() > ROUNDING:
        raise ValueError("its covariance is not symmetric")
    if np.linalg.eigvalsh(correlation).min() < -ROUNDING:
        raise ValueError("its covariance is not positive semi-definite")


def _check_agreement(summary: Mapping[str, Any], fitted: Fitted) -> None:
    """The summary must describe what the model has."""
    for method in ("bootstrap", "metropolis"):
        if getattr(fitted, method) is not None and not summary.get(method):
            raise ValueError(f"{method} is missing")
    if summary["fitted"] and summary["covariance"] is None:
        raise ValueError("covariance has a wrong value")
    described = {(spline["target"], spline["term"]) for spline in summary["splines"]}
    for penalty in fitted.model.penalties:
        if (penalty.terms[0].target, penalty.terms[0].name) not in described:
            raise ValueError(f"splines lacks {penalty}")


def _array(values: Any, *shape: int) -> Any:
    if values is None:
        return None
    array = np.array(values, dtype=float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is missing")
    return array


def _fitted(saved: Mapping[str, Any], draws: Mapping[str, Any]) -> Fitted:
    model = Model(spec_from_text(saved["spec"], saved["name"]), DataFacts.model_validate(saved["facts"]))
    size, bootstrap = model.parameters.size, None
    if boot := draws.get("bootstrap"):
        bootstrap = BootstrapDraws(
            boot["kind"],
            _array(boot["free"], -1, size),
            _array(boot["root"], size, size),
            _array(boot["roots"], -1, size, size),
            _array(boot["skewness"], size, size, size),
        )
    metropolis = _array(draws.get("metropolis", {}).get("free"), -1, size)
    free, covariance = _array(saved["free"], size), _array(saved["covariance"], size, size)
    fitted = Fitted(model, free, covariance, bootstrap, metropolis, tuple(saved["caveats"]))
    if not np.allclose(fitted.values, [row["estimate"] for row in saved["estimates"]], rtol=1e-9, atol=1e-9):
        raise ValueError("its estimates and its parameters disagree")
    return fitted
