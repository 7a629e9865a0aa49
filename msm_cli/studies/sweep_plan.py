"""The fits that a sweep is to make. Every spec and panel is checked before the first fit begins."""

import hashlib
import itertools
import math
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from msm_cli.callers import option, spelt
from msm_cli.data.panel import Panel
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError
from msm_cli.estimate.refusals import check_analysis, check_resampling, check_several_sets
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.predict.quantities import check_ahead
from msm_cli.report.plots.sweep_plot import setting_labels
from msm_cli.results.fitted_data import DataSource
from msm_cli.spec.schema import Spec
from msm_cli.studies.sweep_predictions import SweepPredictions

MOST_FITS = 500  # more is likely a slip, and would take hours


@dataclass(frozen=True)
class Variant:
    """The spec under one combination of the values."""

    setting: dict[str, str]  # each varied key's value, as YAML
    label: str  # the same, for messages
    spec: Spec


def combinations_of(vary: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """A column for each key, and a row for each combination of their values."""
    flag = option("--vary")
    if not vary:
        example = spelt('--vary "constants.k=0.5,1,2"', 'vary={"constants.k": [0.5, 1, 2]}')
        raise InputError(f"Say what to vary, as in {example}.")
    for key, values in vary.items():
        if len(values) == 0 or not all(values):
            raise InputError(f"{flag} {key} has an empty value. Write null to remove the key.")
        if len(set(values)) < len(values):
            raise InputError(f"{flag} {key} has a value twice. Give each once.")
    for later, earlier in itertools.combinations(reversed(list(vary)), 2):
        if earlier.startswith(f"{later}."):
            raise InputError(f"{flag} {later} would undo {earlier}. Give {later} first.")
    count = math.prod(map(len, vary.values()))
    if count > MOST_FITS:
        raise InputError(f"That is {count:,} fits; the limit is {MOST_FITS}. Vary fewer values.")
    return pd.DataFrame(itertools.product(*vary.values()), columns=list(vary))


def variants_of(base: Spec, combinations: pd.DataFrame) -> list[Variant]:
    variants = []
    for label, setting in zip(setting_labels(combinations), combinations.to_dict("records"), strict=True):
        with _blaming(label):
            spec = base.with_overrides([f"{key}={value}" for key, value in setting.items()])
            check_resampling(spec)
        variants.append(Variant(setting, label, spec))
    return variants


def checked_panels(variants: Sequence[Variant], data: DataSource, predictions: SweepPredictions) -> list[Panel]:
    """Any key may change which rows are used, so each variant reads the data. Equal panels are held once."""
    by_content: dict[bytes, Panel] = {}
    panels = []
    with _rereadable(data) as (source, name):
        for variant in variants:
            with _blaming(variant.label):
                panel = load_panel(variant.spec, source)
                panel = replace(panel, source=name or panel.source)
                content = hashlib.sha256(pickle.dumps(panel)).digest()
                panels.append(by_content.setdefault(content, panel))

                model = Model(variant.spec, data_facts(variant.spec, panel))
                check_several_sets(variant.spec, panel)
                check_analysis(model, panel)
                check_ahead(model, panel)
            predictions.check(model, panel)
    return panels


@contextmanager
def _blaming(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"With {label}: {error}") from None


@contextmanager
def _rereadable(data: DataSource) -> Iterator[tuple[DataSource, str | None]]:
    """A pipe can be read only once, so it is copied. Also the name that messages should then give it."""
    if isinstance(data, pd.DataFrame) or (str(data) != "-" and not Path(data).is_fifo()):
        yield data, None
        return
    is_standard_input = str(data) == "-"
    name = "standard input" if is_standard_input else str(data)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, os.path.basename(name))
        copy.write_bytes(sys.stdin.buffer.read() if is_standard_input else Path(data).read_bytes())
        try:
            yield copy, name
        except InputError as error:
            raise InputError(str(error).replace(str(copy), name)) from None
