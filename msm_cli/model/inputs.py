"""The spec's `inputs` in a prediction's draws.

A draw is a row of numbers: the free parameters, and then the inputs in the spec's order. A row that stops after the
parameters has each input at its centre, so `fitted.free[None]` serves as the draw that gives the estimates.
"""

import hashlib

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.model import Model
from msm_cli.parallel.streams import Stream
from msm_cli.spec.input_blocks import Law
from msm_cli.spec.schema import Spec


def has_uncertain_inputs(spec: Spec) -> bool:
    return any(given.fixed is None for given in spec.inputs.values())


def input_draws(spec: Spec, count: int) -> Floats:
    """[draw, input]. An input's draws depend on the seed, its name and its distribution, and on nothing else."""
    draws = np.empty((count, len(spec.inputs)))
    for column, (name, given) in enumerate(spec.inputs.items()):
        name_as_number = int.from_bytes(hashlib.sha256(name.encode()).digest())
        draws[:, column] = _drawn(given.law, Stream.INPUTS.generator(spec.seed, name_as_number), count)
    return draws


def _drawn(law: Law, generator: np.random.Generator, count: int) -> Floats:
    if law.name == "fixed":
        return np.full(count, law.centre)
    return getattr(generator, law.name)(*law.arguments, size=count)


def draw_width(model: Model) -> int:
    return model.parameters.size + len(model.spec.inputs)


def with_inputs(model: Model, draws: Floats) -> Floats:
    """[draw, parameter or input]: these draws, with the inputs at their centres if they carry none."""
    if draws.shape[1] >= draw_width(model):
        return draws
    centres = [given.law.centre for given in model.spec.inputs.values()]
    return np.hstack([draws, np.tile(centres, (len(draws), 1))])


def inputs_in(model: Model, draws: Floats) -> dict[str, Floats]:
    """Each input's values, as [draw]."""
    columns = with_inputs(model, draws)[:, model.parameters.size : draw_width(model)]
    return dict(zip(model.spec.inputs, columns.T, strict=True))


def coefficients_in(model: Model, draws: Floats) -> Floats:
    """[draw, coefficient]"""
    return model.parameters.expand(draws[:, : model.parameters.size])
