"""`msm diagnose`"""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd

from msm_cli import limits
from msm_cli.api.destinations import Destination, working_in
from msm_cli.api.reporting import report_files, verdicts
from msm_cli.api.sources import DataSource, FitSource, open_fit, panel_for
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checks import Check, CheckOptions, run_checks
from msm_cli.diagnose.fingerprint import likelihood_fingerprint
from msm_cli.errors import InputError
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.facts import DataFacts
from msm_cli.notices import warn
from msm_cli.parallel import cores
from msm_cli.parallel.tasks import Workers
from msm_cli.report.terminal import note_text
from msm_cli.results.results import Results
from msm_cli.results.text_formats import safe_file_name


def diagnose(
    fit: FitSource,
    data: DataSource | None = None,
    *,
    by: str | None = None,
    bootstrap: int = 0,
    influence: int = 0,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Each check's table by its name, and their `verdicts`. If the fit has a folder, they are written there too."""
    options = CheckOptions(by=by, bootstrap=bootstrap, influence=influence, seed=seed)
    checks, _ = run_diagnosis(open_fit(fit), data, options, Workers(jobs, scheduler))
    return {"verdicts": verdicts(checks)} | {check.name: check.table for check in checks}


def run_diagnosis(
    results: Results, data: DataSource | None, options: CheckOptions, workers: Workers
) -> tuple[list[Check], Path | None]:
    """The checks, and the folder that they were written to."""
    if options.seed is not None and not 0 <= options.seed <= limits.MAX_SEED:
        raise InputError(f"--seed must be from 0 to {limits.MAX_SEED}.")
    folder = results.folder
    workers = working_in(folder, (), workers, "Copy the folder to where it can be written, and diagnose the copy.")
    with cores.limited_to(workers.count):
        panel = panel_for(results, data, [options.by] if options.by else ())
    lambdas = {(spline["target"], spline["term"]): spline["lambda"] for spline in results.summary["splines"]}
    terms = [penalty.terms[0] for penalty in results.fitted.model.penalties]
    options = replace(
        options, external=not _was_fitted_to(results, panel), lambdas=tuple(lambdas[t.target, t.name] for t in terms)
    )
    checks = run_checks(results.fitted, panel, options, workers)
    warn([*results.fitted.caveats, *(_about_other_data(panel) if options.external else ())])
    if not folder:
        return checks, None
    # The checks on other data go beside the fit's own, and never in their place.
    inside = f"external/{safe_file_name(Path(panel.source).name)}/" if options.external else ""
    files = report_files(results, checks, workers.jobs)
    stale = [inside] if inside else ["diagnostics/", "plots/"]
    destination = Destination(folder)
    destination.add({inside + name: content for name, content in files.items()}, stale)
    destination.warn_if_moved()
    return checks, destination.folder / inside


def _was_fitted_to(results: Results, panel: Panel) -> bool:
    """The fitted data may come again in another format, or with a further column."""
    if panel.checksum == results.summary["data"]["checksum"]:
        return True
    model = results.fitted.model
    then, now = results.summary.get("likelihood"), likelihood_fingerprint(model, panel)
    if not then or then["records"] != now["records"] or not np.allclose(then["intervals"], now["intervals"], 1e-9, 0):
        return False
    try:
        theirs = _covariate_summaries(data_facts(model.spec, panel))
    except InputError:  # as for a factor left with one level
        return False
    ours = _covariate_summaries(model.facts)
    return bool(np.allclose([theirs.get(key, np.nan) for key in ours], list(ours.values()), 1e-9, 1e-12))


def _covariate_summaries(facts: DataFacts) -> dict[tuple[str, ...], float]:
    shares = {(name, level): share for name, own in facts.shares.items() for level, share in own.items()}
    levels = {(name, *own): 1.0 for name, own in facts.levels.items()}
    return {(name,): mean for name, mean in facts.means.items()} | shares | levels


def _about_other_data(panel: Panel) -> list[str]:
    name = Path(panel.source).name
    notes = [f"{name}: {note_text(asdict(note))}." for note in panel.notes]
    return [f"The model was not fitted to {name}, so these checks validate it externally.", *notes, *panel.warnings]
