"""Opening a results folder. Folders get passed around and edited, so each file is checked against the others."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.errors import InputError
from msm_cli.estimate.uncertainty.pooling import pool
from msm_cli.model.facts import DataFacts
from msm_cli.model.fitted import BootstrapDraws, Fitted, ImputationFits
from msm_cli.model.model import Model
from msm_cli.model.random_effects import RandomTerm
from msm_cli.notices import UNCODED, Notice
from msm_cli.results import folder as folders
from msm_cli.results.cells import unguarded
from msm_cli.results.results import Results
from msm_cli.results.summary import FORMAT, Summary
from msm_cli.results.writing import ALWAYS_WRITTEN
from msm_cli.spec.load import spec_from_text

TABLES = ("estimates", "state_table", "life_expectancy", "lambda_search", "maxima")
TEXT_COLUMNS = ("part", "target", "term", "ratio_of", "profile", "profile_values", "from_state", "in_state")
ROUNDING = 1e-4  # in a correlation: far more than inverting an ill-conditioned information matrix leaves
FLAT_VARIANCE = 1e-6  # as a share of the largest: beside a flat direction, a smaller variance may be all rounding
SAME_ESTIMATE = 1e-9  # machines differ in the last bits of a coefficient that is computed from the parameters


def read_results(folder: Path) -> Results:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a results folder. Give the folder that `msm fit` wrote.")

    with folders.reading(folder) as view:
        with _blaming(folder, "model.json"):
            saved_model = json.loads((view / "model.json").read_bytes())
            _check_format(folder, saved_model["format"])
            draws = {method: _read_json(folder, view, f"{method}.json") for method in saved_model["draws"]}
        with _blaming(folder, "summary.json"):
            summary = Summary.from_dict(_read_json(folder, view, "summary.json"))
        tables = _read_tables(folder, view)

    with _blaming(folder, "model.json"):
        fitted = _fitted(saved_model, draws)
    if fitted.spec.data.imputation:
        with _blaming(folder, "imputations.json"):
            fitted = replace(fitted, imputations=_imputation_fits(draws["imputations"], fitted))
    with _blaming(folder, "estimates.csv"):
        fitted = replace(fitted, undetermined=_undetermined(fitted, tables["estimates"]))
    with _blaming(folder, "model.json"):
        _check_covariance(fitted, is_needed=summary.fitted)
    with _blaming(folder, "summary.json"):
        _check_agreement(summary, fitted)
        fitted = replace(fitted, lambdas=_lambdas(summary, fitted.model))
    return Results(summary, fitted, tables, folder)


@contextmanager
def _blaming(folder: Path, name: str) -> Iterator[None]:
    """Whatever goes wrong in the block is put down to this file."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{folder} has no {name}. Give a whole folder that `msm fit` wrote, or fit again.") from None
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{folder / name} is damaged ({str(error)[:80]}). Restore it, or fit again.") from None


def _check_format(folder: Path, saved_format: int) -> None:
    if saved_format > FORMAT:
        raise InputError(f"{folder} was written by a newer msm (format {saved_format}). Upgrade to read it.")


def _read_json(folder: Path, view: Path, name: str) -> Any:
    with _blaming(folder, name):
        return json.loads((view / name).read_bytes())


def _read_tables(folder: Path, view: Path) -> dict[str, pd.DataFrame]:
    tables = {}
    for table in TABLES:
        name = f"{table}.csv"
        if name in ALWAYS_WRITTEN or (view / name).exists():
            with _blaming(folder, name):
                tables[table] = _read_table(view / name)
    return tables


def _read_table(path: Path) -> pd.DataFrame:
    """Cells are converted by Python, which gives back the very numbers that were written."""
    texts = pd.read_csv(path, dtype=str, keep_default_na=False)
    # The later columns of the state table hold counts, under names that the user chose.
    may_be_text = texts.columns[:1] if path.stem == "state_table" else texts.columns
    columns: dict[str, list] = {}
    for name, cells in texts.items():
        if name in TEXT_COLUMNS and name in may_be_text:
            columns[name] = [unguarded(cell) for cell in cells]
        else:
            columns[unguarded(name)] = [int(cell) if cell.isdigit() else float(cell or "nan") for cell in cells]
    return pd.DataFrame(columns)


def _fitted(saved: Mapping[str, Any], draws: Mapping[str, Any]) -> Fitted:
    """From model.json, and the files of draws that it lists."""
    model = Model(spec_from_text(saved["spec"], saved["name"]), DataFacts.model_validate(saved["facts"]))
    size = model.parameters.size
    fitted = Fitted(
        model,
        free=_array(saved["free"], size),
        covariance=_array(saved["covariance"], size, size),
        bootstrap=_bootstrap_draws(draws.get("bootstrap"), size),
        metropolis=_array(draws.get("metropolis", {}).get("free"), -1, size),
        caveats=_caveats(saved),
    )
    estimates = [row["estimate"] for row in saved["estimates"]]
    if not np.allclose(fitted.values, estimates, rtol=SAME_ESTIMATE, atol=SAME_ESTIMATE):
        raise ValueError("its estimates and its parameters disagree")
    return fitted


def _bootstrap_draws(saved: Mapping[str, Any] | None, size: int) -> BootstrapDraws | None:
    if not saved:
        return None
    return BootstrapDraws(
        kind=saved["kind"],
        free=_array(saved["free"], -1, size),
        root=_array(saved["root"], size, size),
        roots=_array(saved["roots"], -1, size, size),
        skewness=_array(saved["skewness"], size, size, size),
    )


def _imputation_fits(saved: Mapping[str, Any], fitted: Fitted) -> ImputationFits:
    size = len(fitted.free)
    count = len(saved["free"])
    fits = ImputationFits(_array(saved["free"], count, size), _array(saved["covariance"], count, size, size))
    if count < 2:
        raise ValueError("it has fewer than two fits")
    pooled = pool(fits.free, fits.covariance)
    for made, kept in ((pooled.estimate, fitted.free), (pooled.covariance, fitted.covariance)):
        if kept is None or not np.allclose(made, kept, rtol=SAME_ESTIMATE, atol=SAME_ESTIMATE):
            raise ValueError("its fits do not pool to those of model.json")
    return fits


def _caveats(saved: Mapping[str, Any]) -> tuple[Notice, ...]:
    texts = saved["caveats"]
    codes = saved.get("caveat_codes", [UNCODED] * len(texts))  # version 1.0 saved none
    if len(codes) != len(texts) or not all(isinstance(code, str) for code in codes):
        raise ValueError("its caveats and their codes disagree")
    return tuple(map(Notice, codes, texts))


def _array(values: Any, *shape: int) -> Any:
    """Finite numbers in this shape, or None for null."""
    if values is None:
        return None
    array = np.array(values, dtype=float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is missing")
    return array


def _undetermined(fitted: Fitted, estimates: pd.DataFrame) -> Bools:
    """[coefficient]: it was estimated, and yet has no standard error."""
    parameters = fitted.model.parameters
    if len(estimates) != len(parameters.coefficients):
        raise ValueError(f"it has {len(estimates)} rows for {len(parameters.coefficients)} coefficients")
    if fitted.covariance is None:  # the model was evaluated, not fitted
        return np.zeros(len(estimates), bool)
    return estimates["std_error"].isna().to_numpy() & ~parameters.is_fixed


def _check_covariance(fitted: Fitted, is_needed: bool) -> None:
    """It must be symmetric and positive semi-definite. That is judged on correlations, which have no units."""
    covariance = fitted.covariance
    if covariance is None and is_needed:
        raise ValueError("it has no covariance")
    if covariance is None or not covariance.any():
        return

    has_flat_direction = fitted.undetermined is not None and fitted.undetermined.any()
    relative_noise = FLAT_VARIANCE if has_flat_direction else np.finfo(float).eps
    scale = np.sqrt(np.abs(np.diag(covariance)) + relative_noise * np.abs(covariance).max())
    correlation: Floats = covariance / np.outer(scale, scale)
    if np.diag(correlation).min() < -ROUNDING:
        raise ValueError("a variance is negative")
    if np.abs(correlation - correlation.T).max() > ROUNDING:
        raise ValueError("its covariance is not symmetric")
    if np.linalg.eigvalsh(correlation).min() < -ROUNDING:
        raise ValueError("its covariance is not positive semi-definite")


def _check_agreement(summary: Summary, fitted: Fitted) -> None:
    """The summary must describe what the model has."""
    if fitted.bootstrap is not None and summary.bootstrap is None:
        raise ValueError("bootstrap is missing")
    if fitted.metropolis is not None and summary.metropolis is None:
        raise ValueError("metropolis is missing")
    if summary.fitted and summary.covariance is None:
        raise ValueError("covariance has a wrong value")


def _lambdas(summary: Summary, model: Model) -> Floats:
    """λ for each of the model's penalties. The splines under one penalty share it."""
    by_spline = {(spline.target, spline.term): spline.lambda_ for spline in summary.splines}
    sds = {(effect.target, effect.term): effect.sd for effect in summary.random or ()}
    lambdas: list[float | None] = []
    for penalty in model.penalties:
        first = penalty.terms[0]
        if isinstance(first, RandomTerm):
            sd = sds.get((penalty.target, first.name), 0.0)
            if sd <= 0:
                raise ValueError(f"random lacks the sd of {penalty}")
            lambdas.append(sd**-2)
            continue
        if (first.target, first.name) not in by_spline:
            raise ValueError(f"splines lacks {penalty}")
        lambdas.append(by_spline[first.target, first.name])
    return np.array(lambdas, dtype=float)
