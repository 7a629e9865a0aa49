"""The Hessian's fast path, with a pass for each transition, against central differences of the gradient."""

import numpy as np
import pytest
from models import CAV, CAV_FOUR, thesis_model

from msm_cli.data.steps import load_panel
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.model import Model
from msm_cli.spec.load import load_spec

SPECS = {
    "recovery": CAV_FOUR | {"defaults": {"covariates": ["sex", "dage"]}},
    "shared effects": thesis_model("exponential"),
}


@pytest.mark.parametrize("name", SPECS)
def test_the_fast_path_agrees_with_the_general_one(name, monkeypatch):
    spec = load_spec(SPECS[name])
    panel = load_panel(spec, CAV)
    model = Model(spec, data_facts(spec, panel))
    rng = np.random.default_rng(1)
    likelihood = build_likelihood(model, panel).resampled(rng.poisson(1.0, panel.n_subjects))
    assert all(batch.has_one_design for batch in likelihood.batches)
    size = model.parameters.size
    free = rng.normal(-0.03, 0.01, size)
    axes = rng.normal(0, 0.03, (size, size))
    gradient = likelihood.evaluate(free).gradient

    fast = likelihood.information(free, gradient, axes)
    monkeypatch.setattr(Batch, "has_one_design", property(lambda batch: False))
    general = likelihood.information(free, gradient, axes)
    central = [
        likelihood.evaluate(free - 1e-4 * axis).gradient - likelihood.evaluate(free + 1e-4 * axis).gradient
        for axis in axes.T
    ]
    assert not np.array_equal(fast, general)
    tolerance = 1e-5 * np.abs(general).max()
    np.testing.assert_allclose(fast, general, atol=tolerance, rtol=0)
    np.testing.assert_allclose(fast, np.array(central) @ axes / 2e-4, atol=tolerance, rtol=0)
