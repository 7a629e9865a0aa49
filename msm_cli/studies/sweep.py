"""A sensitivity analysis: the model refitted for every combination of some values, as one table and its plots."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from msm_cli.data.life_table_file import life_table_checksums
from msm_cli.diagnose.comparing.comparable import why_not_ranked
from msm_cli.errors import InputError
from msm_cli.notices import Notice, warn
from msm_cli.parallel import cores
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.predict.table_words import START_SHARE
from msm_cli.report.plots.sweep_plot import sweep_charts
from msm_cli.results.comparing import as_compared
from msm_cli.results.destinations import Destination, refuse_to_replace_a_fit, working_in
from msm_cli.results.fitted_data import DataSource
from msm_cli.results.summary import note_text
from msm_cli.results.text_formats import csv_text
from msm_cli.spec.schema import Spec
from msm_cli.studies.fit_tasks import Failure, job_key
from msm_cli.studies.sweep_fit import SweepTask, SweptFit
from msm_cli.studies.sweep_plan import checked_panels, combinations_of, variants_of
from msm_cli.studies.sweep_predictions import SweepPredictions

TEXT_COLUMNS = ["quantity", "part", "target", "term", "profile", "from_state", "to_state", "profile_values"]
VARIANTS_NAMED = 3  # in a warning that is about several


@dataclass(frozen=True)
class Sweep:
    table: pd.DataFrame
    keys: list[str]  # of the spec, that were varied
    fits: list[SweptFit]  # those that did not fail
    is_finished: bool  # none failed, and all that were meant to converge did
    folder: Path | None  # where it was written

    @property
    def spline_terms(self) -> set[str]:
        return {term for fit in self.fits for term in fit.spline_terms}


def run_sweep(
    base: Spec,
    data: DataSource,
    vary: Mapping[str, Sequence[str]],
    predictions: SweepPredictions,
    folder: Path | None,
    workers: Workers,
) -> Sweep:
    """`vary` gives each key's values as YAML."""
    combinations = combinations_of(vary)
    workers = working_in(folder, ["sweep.csv"], workers)
    refuse_to_replace_a_fit(folder, "sweep")
    variants = variants_of(base, combinations)
    with cores.limited_to(workers.count):
        panels = checked_panels(variants, data, predictions)

    fits = _fit_all(SweepTask(variants, panels, predictions), workers)
    is_finished = len(fits) == len(variants) and all(fit.is_finished for fit in fits)
    sweep = Sweep(_table(fits), list(vary), fits, is_finished, folder)
    if folder:
        sweep = replace(sweep, folder=_save(sweep, base, folder))
    warn([*_notices_of(fits), *_ranking_caution(fits)])
    return sweep


def _fit_all(task: SweepTask, workers: Workers) -> list[SweptFit]:
    """The fits that did not fail. A failure is a warning, unless all fail."""
    spec_texts = [variant.spec.text for variant in task.variants]
    tables = life_table_checksums([variant.spec for variant in task.variants])
    key = job_key("sweep", spec_texts, task.panels[0].checksum, task.predictions, *tables)
    fits = []
    failures = []
    for index, sent in enumerate(run_tasks(task, len(task.variants), workers, "Sweep", key)):
        outcome = task.outcome(index, sent)
        if isinstance(outcome, Failure):
            failures.append((task.variants[index].label, outcome.reason))
        else:
            fits.append(outcome)

    if not fits:
        label, reason = failures[0]
        raise InputError(f"With {label}: {reason}")
    for label, reason in failures:
        warn([Notice("fit_failed", f"With {label}: The fit failed, and is left out. {reason}")])
    return fits


def _table(fits: Sequence[SweptFit]) -> pd.DataFrame:
    """sweep.csv: the varied keys, then a coefficient or prediction, then the figures of its fit."""
    tables = [
        pd.DataFrame(fit.variant.setting | fit.rows).assign(
            converged=fit.summary.converged,
            n_subjects=fit.summary.n_subjects,
            edf=fit.summary.edf,
            minus2loglik=fit.summary.minus2loglik,
            aic=fit.summary.aic,
        )
        for fit in fits
    ]
    table = pd.concat(tables, ignore_index=True).astype({"minus2loglik": float, "aic": float})
    for name in TEXT_COLUMNS:
        table[name] = table[name].astype(object).fillna("").astype(str)
    start_shares = table.pop(START_SHARE).astype(float)
    if start_shares.notna().any():
        table[START_SHARE] = start_shares
    return table


def _save(sweep: Sweep, base: Spec, folder: Path) -> Path:
    """The table, and then its plots. Returns the folder that took them."""
    destination = Destination(folder)
    destination.replace({"sweep.csv": csv_text(sweep.table).encode()})
    unconverged = [fit.variant.label for fit in sweep.fits if fit.summary.did_not_converge]
    try:
        charts = sweep_charts(base, sweep.table, sweep.keys, unconverged, sweep.spline_terms)
        destination.add({f"plots/{name}": content for chart in charts for name, content in chart.files().items()})
    except Exception as error:
        warn([Notice("not_saved", f"The table is saved, but its plots are not. {fault_text(error)}")])
    destination.warn_if_moved()
    return destination.folder


def _notices_of(fits: Sequence[SweptFit]) -> Iterator[Notice]:
    """Each once, with the variants that it is about unless it is about all."""
    labels_of: dict[Notice, list[str]] = defaultdict(list)
    for fit in fits:
        notes = [Notice("data_note", note_text(note)) for note in fit.summary.data.notes]
        for notice in dict.fromkeys([*notes, *fit.notices]):
            labels_of[notice].append(fit.variant.label)

    for notice, labels in labels_of.items():
        if len(labels) == len(fits):
            yield notice
            continue
        named = "; ".join(labels[:VARIANTS_NAMED])
        if len(labels) > VARIANTS_NAMED:
            named += f" and {len(labels) - VARIANTS_NAMED} more"
        yield notice.about(f"With {named}")


def _ranking_caution(fits: Sequence[SweptFit]) -> Iterator[Notice]:
    converged = [as_compared(fit.variant.label, fit.summary, fit.variant.spec) for fit in fits if fit.summary.converged]
    reason = why_not_ranked(converged)
    if reason:
        yield Notice("not_comparable", f"Do not rank these fits by -2 log L or AIC. {reason}")
