"""`msm sweep`"""

import hashlib
import itertools
import json
import math
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msm_cli import __version__
from msm_cli.api.destinations import Destination, refuse_to_replace_a_fit, working_in
from msm_cli.api.fitting import fit_panel
from msm_cli.api.predictions import as_times
from msm_cli.api.sources import DataSource
from msm_cli.api.specs import SpecSource, as_list, read_spec
from msm_cli.data.panel import Panel
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.comparison import Candidate, why_not_comparable, why_not_ranked
from msm_cli.errors import InputError, require
from msm_cli.estimate.analysis import check_analysis, check_resampling
from msm_cli.estimate.uncertainty.intervals import lacks_its_draws
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.notices import warn
from msm_cli.parallel import cores
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.predict.quantities import check_ahead, expectancies, probabilities
from msm_cli.predict.request import Predictor, Request, checked_times, state_index
from msm_cli.report.sweep_plot import setting_labels, sweep_charts
from msm_cli.report.terminal import note_text
from msm_cli.results.results import Results
from msm_cli.results.text_formats import csv_text
from msm_cli.spec.schema import Spec

MOST_FITS = 500
CURVE_STEPS = 24
LABELS = ["quantity", "part", "target", "term", "profile", "from_time", "to_time", "from_state", "to_state"]
RESULTS = ["estimate", "std_error", "lower", "upper"]
OF_THE_FIT = ["converged", "n_subjects", "edf", "minus2loglik", "aic"]


@dataclass(frozen=True)
class Predictions:
    """What is predicted from every fit, besides the spec's life expectancies."""

    start: float | None = None
    to: Sequence[float] = ()
    ever: Sequence[str] = ()
    profiles: Sequence[str] = ()
    changes: Mapping[str, Any] | None = None

    @property
    def request(self) -> Request:
        return Request(self.profiles, self.changes or {})

    def check(self, model: Model) -> None:
        """A mistake here should not wait for the fits."""
        require((self.start is None) == (not self.to), "Give both --from and --to, or neither.")
        require(bool(self.to) or not self.ever, "--ever needs --from and --to.")
        if not (self.to or model.spec.life_expectancy):
            message = "A profile is for predictions. Give --from and --to, or `life_expectancy` in the spec."
            require(not (self.profiles or self.changes), message)
            return
        unfitted = Fitted(model, np.zeros(model.parameters.size))
        Predictor(unfitted, self.request)
        for name in self.ever:
            state_index(unfitted, name, "--ever")
        if self.start is not None:
            start, ends = checked_times([self.start], "--from")[0], checked_times(self.to, "--to")
            require(ends.min() >= start < ends.max(), "--to must be after --from. Both are on the data's time scale.")

    def tables(self, fitted: Fitted) -> Iterator[tuple[pd.DataFrame, list[str]]]:
        request = replace(self.request, draws=0) if lacks_its_draws(fitted) else self.request
        if wanted := fitted.spec.life_expectancy:
            found = expectancies(fitted, request, wanted.at, wanted.until)
            table = found.table.rename(columns={"time": "from_time", "in_state": "to_state"})
            yield table.assign(quantity="life_expectancy", to_time=wanted.until), found.warnings
        if self.start is not None:
            times = self.to if len(self.to) > 1 else np.linspace(self.start, self.to[0], CURVE_STEPS + 1).tolist()
            found = probabilities(fitted, request, self.start, times, ever=self.ever)
            yield found.table.assign(quantity="ever" if self.ever else "probability"), found.warnings


@dataclass(frozen=True)
class Sweep:
    table: pd.DataFrame
    keys: list[str]
    converged: bool  # all of those that were meant to
    folder: Path | None  # where it was written


@dataclass(frozen=True)
class _Refit:
    specs: list[Spec]
    panels: list[Panel]
    wanted: Predictions

    def __call__(self, index: int) -> dict[str, Any]:
        """What fails here is reported, and does not cost the other fits."""
        try:
            results = fit_panel(self.specs[index], self.panels[index], Workers(jobs=1))
        except MemoryError:  # the sweep stops, and can be resumed
            raise
        except Exception as error:
            return {"failure": fault_text(error)}
        summary = results.summary
        tables = [_coefficients(results)]
        warnings = list(summary["warnings"])
        usable = summary["converged"] or not summary["fitted"]
        try:
            for table, cautions in self.wanted.tables(results.fitted) if usable else ():
                tables.append(table)
                warnings += cautions
        except Exception as error:
            warnings.append(f"The fit is kept, but predictions are missing. {fault_text(error)}")
        table = pd.concat(tables).reindex(columns=[*LABELS, *RESULTS, "profile_values"])
        finished = usable and results.failure is None
        return {"summary": summary, "table": table.to_dict("list"), "warnings": warnings, "finished": finished}


def _coefficients(results: Results) -> pd.DataFrame:
    """With the bootstrap's intervals where there is one, as the predictions have."""
    table = results.estimates.assign(quantity="coefficient")
    return table.assign(**{name: table[f"boot_{name}"] for name in RESULTS[1:] if f"boot_{name}" in table})


def sweep(
    spec: SpecSource,
    data: DataSource,
    vary: Mapping[str, Sequence[Any]],
    *,
    from_time: float | None = None,
    to_time: float | Sequence[float] = (),
    ever: str | Sequence[str] = (),
    profile: str | Sequence[str] = (),
    covariates: Mapping[str, Any] | None = None,
    output: str | Path | None = None,
    overrides: Sequence[str] = (),
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Refit for every combination of the values in `vary`, as {"constants.k": [0.5, 1, 2]}. One tidy table."""
    for key, values in vary.items():
        require(not isinstance(values, str | Mapping) and np.iterable(values), f"Give {key} a list of values.")
    texts = {key: [_as_yaml(value) for value in values] for key, values in vary.items()}
    wanted = Predictions(from_time, as_times(to_time), as_list(ever), as_list(profile), covariates)
    folder = None if output is None else Path(output)
    return run_sweep(read_spec(spec, overrides, seed), data, texts, wanted, folder, Workers(jobs, scheduler)).table


def _as_yaml(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=lambda array: array.tolist())


def run_sweep(
    base: Spec,
    data: DataSource,
    vary: Mapping[str, Sequence[str]],
    wanted: Predictions,
    folder: Path | None,
    workers: Workers,
) -> Sweep:
    settings = _settings(vary)
    labels = setting_labels(settings).tolist()
    workers = working_in(folder, ["sweep.csv"], workers)
    refuse_to_replace_a_fit(folder, "sweep")
    specs = []
    for label, (_, setting) in zip(labels, settings.iterrows(), strict=True):
        with _about(label):
            specs.append(base.with_overrides([f"{key}={value}" for key, value in setting.items()]))
            check_resampling(specs[-1])
    with cores.limited_to(workers.count):
        panels = _panels(specs, labels, data, wanted)
    job = repr((__version__, [spec.text for spec in specs], panels[0].checksum, wanted))
    key = f"sweep {hashlib.sha256(job.encode()).hexdigest()}"
    outcomes = run_tasks(_Refit(specs, panels, wanted), len(specs), workers, "Sweep", key)

    failures = {label: each["failure"] for label, each in zip(labels, outcomes, strict=True) if "failure" in each}
    if len(failures) == len(labels):
        raise InputError(f"With {labels[0]}: {failures[labels[0]]}")
    warn(f"With {label}: The fit failed, and is left out. {reason}" for label, reason in failures.items())
    kept = [index for index, label in enumerate(labels) if label not in failures]
    fits = [outcomes[index] for index in kept]
    labels = [labels[index] for index in kept]
    table = _table(settings.iloc[kept], fits)
    unfinished = [label for label, fit in zip(labels, fits, strict=True) if not fit["finished"]]
    if folder:
        unconverged = [label for label, fit in zip(labels, fits, strict=True) if _did_not_converge(fit["summary"])]
        folder = _write(folder, base, table, list(vary), unconverged)
    warn(_warnings(labels, [specs[index] for index in kept], fits))
    return Sweep(table, list(vary), not (unfinished or failures), folder)


def _did_not_converge(summary: Mapping[str, Any]) -> bool:
    return summary["fitted"] and not summary["converged"]


def _table(settings: pd.DataFrame, fits: list[dict[str, Any]]) -> pd.DataFrame:
    tables = [
        pd.DataFrame(dict(setting) | fit["table"]).assign(**{name: fit["summary"][name] for name in OF_THE_FIT})
        for fit, (_, setting) in zip(fits, settings.iterrows(), strict=True)
    ]
    table = pd.concat(tables, ignore_index=True).astype({"minus2loglik": float, "aic": float})
    for name in table.columns.intersection([*LABELS, "profile_values"]).difference(["from_time", "to_time"]):
        table[name] = table[name].astype(object).fillna("").astype(str)
    return table


def _settings(vary: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    require(bool(vary), "Say what to vary, as in --vary constants.k=0.5,1,2.")
    for key, values in vary.items():
        require(len(values) > 0 and all(values), f"--vary {key} has an empty value. Write null to remove the key.")
        require(len(set(values)) == len(values), f"--vary {key} has a value twice. Give each once.")
    for outer, inner in itertools.combinations(reversed(list(vary)), 2):
        require(not inner.startswith(f"{outer}."), f"--vary {outer} would undo {inner}. Give {outer} first.")
    count = math.prod(map(len, vary.values()))
    require(count <= MOST_FITS, f"That is {count:,} fits; the limit is {MOST_FITS}. Vary fewer values.")
    return pd.DataFrame(itertools.product(*vary.values()), columns=list(vary))


@contextmanager
def _about(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"With {label}: {error}") from None


def _panels(specs: list[Spec], labels: list[str], data: DataSource, wanted: Predictions) -> list[Panel]:
    """Any key may change which rows are used, so each spec reads the data. Equal panels are held once."""
    distinct: dict[bytes, Panel] = {}
    panels = []
    with _rereadable(data) as (source, name):
        for spec, label in zip(specs, labels, strict=True):
            with _about(label):
                panel = load_panel(spec, source)
                panel = replace(panel, source=name or panel.source)
                panels.append(distinct.setdefault(hashlib.sha256(pickle.dumps(panel)).digest(), panel))
                model = Model(spec, data_facts(spec, panel))
                check_analysis(model, panel)
                check_ahead(model)
            wanted.check(model)
    return panels


@contextmanager
def _rereadable(data: DataSource) -> Iterator[tuple[DataSource, str | None]]:
    """A pipe can be read only once, so it is copied. Also the name that messages should then give it."""
    if isinstance(data, pd.DataFrame) or (str(data) != "-" and not Path(data).is_fifo()):
        yield data, None
        return
    name = "standard input" if str(data) == "-" else str(data)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, os.path.basename(name))
        copy.write_bytes(sys.stdin.buffer.read() if str(data) == "-" else Path(data).read_bytes())
        try:
            yield copy, name
        except InputError as error:
            raise InputError(str(error).replace(str(copy), name)) from None


def _write(folder: Path, spec: Spec, table: pd.DataFrame, keys: list[str], failed: list[str]) -> Path:
    """The table, and then its plots. Returns the folder that took them."""
    destination = Destination(folder)
    destination.replace({"sweep.csv": csv_text(table).encode()})
    try:
        charts = sweep_charts(spec, table, keys, failed)
        destination.add({f"plots/{name}": content for chart in charts for name, content in chart.files().items()})
    except Exception as error:
        warn([f"The table is saved, but its plots are not. {fault_text(error)}"])
    destination.warn_if_moved()
    return destination.folder


def _warnings(labels: list[str], specs: list[Spec], fits: list[dict[str, Any]]) -> Iterator[str]:
    """Each once, with the settings that it is about unless it is about all."""
    whose: dict[str, list[str]] = {}
    for label, fit in zip(labels, fits, strict=True):
        notes = map(note_text, fit["summary"]["data"]["notes"])
        for text in dict.fromkeys([*notes, *fit["warnings"]]):
            whose.setdefault(text, []).append(label)
    for text, own in whose.items():
        more = f" and {len(own) - 3} more" * (len(own) > 3)
        yield text if len(own) == len(labels) else f"With {'; '.join(own[:3])}{more}: {text}"
    candidates = [Candidate(*each) for each in zip(labels, (fit["summary"] for fit in fits), specs, strict=True)]
    converged = [fit for fit in candidates if fit.summary["converged"]]
    pairs = itertools.starmap(why_not_comparable, itertools.combinations(converged, 2))
    if reason := next(filter(None, itertools.chain(map(why_not_ranked, converged), pairs)), None):
        yield f"Do not rank these fits by -2 log L or AIC. {reason}"
