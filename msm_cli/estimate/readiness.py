"""Whether a model can be fitted to a panel, and how many events it would have, without fitting it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from msm_cli.data.panel import Panel
from msm_cli.estimate.completed_sets import naming_the_set
from msm_cli.estimate.crude import crude_counts
from msm_cli.estimate.refusals import check_analysis, check_resampling, check_several_sets
from msm_cli.estimate.settings import given_lambdas
from msm_cli.estimate.start import listed_guesses, spec_guesses, starting_values
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.metric import Metric
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.display_names import check_labelled_levels
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.spec.schema import Spec

EVENTS_PER_TERM = 5  # below this, estimates are often biased (Vittinghoff and McCulloch 2007)


def check_model(spec: Spec, panel: Panel) -> Model:
    """The model, after every step that could refuse it before a fit."""
    model = Model(spec, data_facts(spec, panel))
    check_labelled_levels(spec, model.facts)
    check_resampling(spec)
    check_several_sets(spec, panel)
    for completed in panel.completed_sets:
        with naming_the_set(completed):
            _check_fit(model, completed)
    return model


def _check_fit(model: Model, panel: Panel) -> None:
    check_analysis(model, panel)
    build_likelihood(model, panel)
    if model.spec.fit.max_iterations == 0:
        model.require_values("`fit.max_iterations: 0`")
        given_lambdas(model)
    else:
        listed_guesses(model)
        metric = Metric(model, panel)
        metric.whitening(starting_values(model, panel, metric, spec_guesses(model)))


def event_counts(model: Model, panel: Panel) -> pd.DataFrame:
    """For each transition: the moves that the rows imply, and its free parameters (a share of shared ones)."""
    parameters = model.parameters
    shares = parameters.rests_on @ (1 / parameters.rests_on.sum(axis=0))
    terms = dict.fromkeys(model.graph.labels, 0)
    for coefficient, share in zip(parameters.coefficients, shares, strict=True):
        if coefficient.target in terms and not coefficient.penalised:
            terms[coefficient.target] += share
    moves = crude_counts(model.graph, panel).moves.round().astype(int)
    if model.spec.hides_living_states:  # then the rows imply no count of any one move
        moves = np.full(len(moves), np.nan)
    return pd.DataFrame({"transition": model.graph.labels, "moves": moves, "parameters": list(terms.values())})


def few_events(events: pd.DataFrame) -> Iterator[Notice]:
    for row in events[events["moves"] < EVENTS_PER_TERM * events["parameters"]].itertuples():
        yield Notice(
            "few_events",
            f"{row.transition} has about {row.moves} events for {row.parameters:.3g} parameters. "
            "If the fit struggles, give it fewer terms or share them with `constraints`.",
        )
