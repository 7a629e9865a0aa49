"""`msm study`"""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msm_cli import __version__
from msm_cli.api.destinations import Destination, refuse_to_replace_a_fit, working_in
from msm_cli.api.fitting import fit_panel
from msm_cli.api.specs import SpecSource, read_spec
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError
from msm_cli.estimate.analysis import check_resampling
from msm_cli.model.fitted import Fitted
from msm_cli.notices import warn
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.results.text_formats import csv_text
from msm_cli.simulate.data_file import check_design, simulate_design
from msm_cli.spec.schema import Spec
from msm_cli.spec.simulation_blocks import Study, StudyFit
from msm_cli.studies.recovery import KEYS, MEASURES, measured, performance, true_values

FILES = ("study.csv", "replicates.csv", "failures.csv", "spec.yaml")


def study(
    spec: SpecSource,
    *,
    replicates: int | None = None,
    overrides: Sequence[str] = (),
    seed: int | None = None,
    output: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Simulate from a spec's `values` and fit, many times: bias, spread and coverage. `output` is a folder."""
    destination = None if output is None else Destination(Path(output))
    return run_study(plan_study(spec, overrides, seed, replicates), destination, Workers(jobs, scheduler))


@dataclass(frozen=True)
class Replicate:
    """The task: one data set, and every fit to it."""

    truth: Fitted
    fits: dict[str, Spec]

    def __call__(self, index: int) -> dict[str, dict[str, Any]]:
        rng = Stream.STUDY.generator(self.truth.spec.seed, index)
        seed, data = int(rng.integers(2**62)), simulate_design(self.truth, rng).data
        return {name: self._fit(spec.model_copy(update={"seed": seed}), data) for name, spec in self.fits.items()}

    def _fit(self, spec: Spec, data: pd.DataFrame) -> dict[str, Any]:
        try:
            results = fit_panel(spec, load_panel(spec, data), Workers(jobs=1))
            if results.failure:
                raise results.failure
            warnings = results.summary["warnings"][:1]
            if not results.summary["converged"]:
                return {"failure": " ".join(["The fit did not converge.", *warnings]), "refused": False}
            rows = measured(self.truth.spec, results.fitted, results.estimates)
        except MemoryError:  # says nothing of the method: the study stops, and can be resumed
            raise
        except Exception as error:
            return {"failure": fault_text(error), "refused": isinstance(error, InputError)}
        return {"rows": rows.to_numpy().tolist(), "warnings": warnings}


def plan_study(source: SpecSource, overrides: Sequence[str], seed: int | None, replicates: int | None) -> Replicate:
    spec = read_spec(source, overrides, seed)
    if replicates is not None:
        spec = spec.with_overrides([f"study.replicates={replicates}"])
    check_design(spec)
    home = Path() if isinstance(source, Mapping) else Path(source).parent
    wanted = (spec.study or Study()).fits or {spec.name: StudyFit()}
    return Replicate(
        Fitted.from_values(spec), {name: _spec_to_fit(spec, name, fit, home) for name, fit in wanted.items()}
    )


def _spec_to_fit(truth: Spec, name: str, fit: StudyFit, home: Path) -> Spec:
    """Without `values`: a fit that started from the truth would flatter the method."""
    try:
        spec = read_spec(home / fit.spec, fit.set) if fit.spec else truth.with_overrides(fit.set)
        check_resampling(spec)
    except InputError as error:
        raise truth.error(("study", "fits", name), f"This fit's spec is not valid.\n{error}") from None
    if spec.fit.max_iterations == 0:
        raise spec.error(("fit", "max_iterations"), "A study needs fits. Remove this key.")
    if fit.spec is None and (spec.simulate, spec.study, spec.seed) != (truth.simulate, truth.study, truth.seed):
        raise truth.error(
            ("study", "fits", name), "All fits share their data, so none can set simulate, study or seed."
        )
    unknown = {"values": None}
    blocks = {key: getattr(spec, key) for key in ("initial_state", "missing", "misclassification")}
    update = {key: block.model_copy(update=unknown) for key, block in blocks.items() if block}
    update["transitions"] = {label: move.model_copy(update=unknown) for label, move in spec.transitions.items()}
    return spec.model_copy(update=update)


def run_study(task: Replicate, destination: Destination | None, workers: Workers) -> pd.DataFrame:
    spec = task.truth.spec
    truths = {name: true_values(task.truth, fit) for name, fit in task.fits.items()}
    folder = destination.folder if destination else None
    workers = working_in(folder, FILES, workers)
    refuse_to_replace_a_fit(folder, "study")
    key = hashlib.sha256(repr([__version__, spec.text, [fit.text for fit in task.fits.values()]]).encode()).hexdigest()
    outcomes = run_tasks(task, (spec.study or Study()).replicates, workers, "Replicates", f"study {key}")

    found = [(at, name, fit) for at, outcome in enumerate(outcomes, 1) for name, fit in outcome.items()]
    rows = [(at, name, *row) for at, name, fit in found for row in fit.get("rows", ())]
    estimates = pd.DataFrame(rows, columns=["replicate", "fit", *KEYS, "interval", *MEASURES])
    failed = [(at, name, fit["failure"]) for at, name, fit in found if "failure" in fit]
    failures = pd.DataFrame(failed, columns=["replicate", "fit", "reason"])
    if all(fit.get("refused") for _, _, fit in found):
        _, name, fit = found[0]
        raise InputError(f"The fit {name} was refused in every replicate:\n{fit['failure']}")
    table = performance(estimates, truths, Counter(failures["fit"]))
    if destination:
        texts = [*map(csv_text, (table, estimates, failures)), spec.text]
        destination.replace({name: text.encode() for name, text in zip(FILES, texts, strict=True)})
        destination.warn_if_moved()
    warn(simulate_design(task.truth, np.random.default_rng(spec.seed)).cautions())
    warn(_remarks(outcomes, table))
    return table


def _remarks(outcomes: list[dict[str, dict[str, Any]]], table: pd.DataFrame) -> Iterator[str]:
    for name in outcomes[0]:
        fits = [outcome[name] for outcome in outcomes]
        if failures := [fit["failure"] for fit in fits if "failure" in fit]:
            yield f"{name}: {len(failures)} of {len(fits)} fits failed and are left out. The first: {failures[0]}"
        if warnings := [text for fit in fits for text in fit.get("warnings", ())]:
            yield f"{name}: {len(warnings)} of {len(fits)} fits gave warnings. The first: {warnings[0]}"
    if (table["intervals"].between(1, table["replicates"] - 1)).any():
        yield "Some fits gave no interval for some rows. Their coverage is among the number in `intervals`."
