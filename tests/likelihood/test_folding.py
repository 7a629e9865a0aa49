"""A folded factor must give what its separate columns do."""

import numpy as np
import pandas as pd
import pytest

from msm_cli.data.steps import load_panel
from msm_cli.likelihood import folding
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.spec.load import load_spec

SPEC = """
states: {well: 1, ill: 2, dead: 3}
data: {exact_entry: [dead]}
transitions:
  well -> ill: {covariates: [x, site, "site:x"]}
  well -> dead: {hazard: weibull, covariates: [site]}
  ill -> dead: {covariates: [site]%s}
constraints: [{equal: site, transitions: [any -> dead]}]
%s
"""
KINDS = {
    "markov": ("", ""),
    "hidden": ("", "misclassification: {states: {well: [ill]}, first_state: certain}"),
    "semi-markov": (", hazard: weibull, clock: time_in_state", ""),
}


def cohort(moving):
    rng = np.random.default_rng(1)
    rows = []
    for subject in range(72):
        x = rng.normal()
        for time, state in enumerate([[1, 1, 2, 3], [1, 2, 2], [1, 1, 1], [1, 3]][rng.integers(4)]):
            rows.append((subject, time + 1, state, x, f"s{(subject + moving * time) % 18}"))
    return pd.DataFrame(rows, columns=["id", "time", "state", "x", "site"])


@pytest.mark.parametrize(("kind", "moving"), [*((kind, False) for kind in KINDS), ("markov", True)])
def test_folding_changes_nothing(kind, moving, tmp_path, monkeypatch):
    (tmp_path / "spec.yaml").write_text(SPEC % KINDS[kind], encoding="utf-8")
    spec = load_spec(tmp_path / "spec.yaml")
    panel = load_panel(spec, cohort(moving))
    model = Model(spec, data_facts(spec, panel))
    rng = np.random.default_rng(2)
    free = rng.normal(-0.2, 0.2, model.parameters.size)
    axes = np.linalg.qr(rng.normal(size=(len(free), len(free)))).Q
    multiplicity = rng.integers(0, 3, panel.n_subjects)

    def everything(is_folded):
        likelihood = build_likelihood(model, panel).resampled(multiplicity)
        assert (likelihood.batches[0].folding is not None) == is_folded
        at = likelihood.evaluate(free, score_products=True)
        exact = [at.value, at.gradient, at.score_products, likelihood.by_subject(free)[1]]
        return exact, likelihood.information(free, at.gradient, axes)

    folded, folded_information = everything(is_folded=not moving)
    monkeypatch.setattr(folding, "MANY_COLUMNS", 1000)
    plain, plain_information = everything(is_folded=False)
    for one, other in zip(folded, plain, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(folded_information, plain_information, atol=1e-3)
