"""How the cost of the likelihood by cohorts grows with the number of visits. `speed.py` reports it."""

import time

import numpy as np
import pandas as pd
from measuring import ROOT

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.spec.load import load_spec

SPEC = ROOT / "specs" / "relapsing.yaml"
SUBJECTS = 30
GAP = 0.25  # years between visits
TURNS = 7
NUDGE = 1e-9  # of the parameters, so that no kept answer is used


def in_one_state(visits):
    """The worst case, since no record ever rules a cohort out."""
    subject, visit = np.divmod(np.arange(SUBJECTS * visits), visits)
    return pd.DataFrame({"id": subject, "time": GAP * visit, "state": 1, "treated": subject % 2})


def relapsing(visits):
    """Simulated with almost no deaths, so that all have every visit."""
    design = [f"simulate.subjects={SUBJECTS}", f"simulate.visits={{every: {GAP}, until: {GAP * (visits - 1)}}}"]
    immortal = [f"transitions.{state} -> dead.values.intercept=-20" for state in ("remission", "relapse")]
    return api.simulate(SPEC, overrides=design + immortal, seed=1)


def evaluation_seconds(frame):
    """The CPU time of a value and gradient, on the first cells."""
    spec = load_spec(SPEC)
    panel = load_panel(spec, frame)
    model = Model(spec, data_facts(spec, panel))
    likelihood = build_likelihood(model, panel)
    free = model.require_values("The benchmark")
    turns = []
    for turn in range(TURNS):
        began = time.process_time()
        likelihood.evaluate(free + NUDGE * turn)
        turns.append(time.process_time() - began)
    return min(turns)


def growth(report):
    ratios = [evaluation_seconds(data(200)) / evaluation_seconds(data(20)) for data in (relapsing, in_one_state)]
    report.fact(
        "Semi-Markov with recovery: a value and gradient for 200 visits, against 20",
        f"{ratios[0]:.1f} times; {ratios[1]:.1f} times if all are in one state",
        {"aim about 10": max(ratios) < 12},
    )
