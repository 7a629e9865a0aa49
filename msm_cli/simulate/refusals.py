"""Refusing a spec that could not read back the data simulated from it."""

from collections.abc import Collection

from msm_cli.callers import spelt
from msm_cli.data.layouts.simulated import as_simulated
from msm_cli.data.needs import LONG_MARK, Needs
from msm_cli.data.record_codes import RecordCodes
from msm_cli.simulate.conditions import continuous_condition, obeyed_conditions
from msm_cli.simulate.file_contents import can_write_alive, columns_needed, end_column_name, written_codes
from msm_cli.simulate.observing import record_of_states
from msm_cli.simulate.prompting import PromptMarker
from msm_cli.spec.layout_blocks import layout_key
from msm_cli.spec.schema import Spec


def check_design(spec: Spec) -> None:
    """Refuse a `simulate` block that would not give all that the spec reads."""
    design = spec.simulate
    if design is None:
        like = spelt("--like DATA", "like=DATA")
        message = f"There is no design to simulate. Add a `simulate` block, or copy a data file's with {like}."
        raise spec.error(("simulate",), message)
    check_writable(spec)
    _refuse_dates(spec)  # a design has none, even where a layout lets a copy of real data do without them
    absent = [name for name in columns_needed(spec) if name not in (*design.covariates, end_column_name(spec))]
    if absent:
        example = f"{absent[0]}: {{normal: [0, 1]}}"
        raise spec.error(("simulate", "covariates"), f"Give a distribution for {', '.join(absent)}, as in {example}.")
    records = RecordCodes(spec)
    continuous = continuous_condition(spec)
    always_continuous = continuous and not continuous.all_names
    needs_alive_rows = design.follow_up and not (always_continuous or spec.data.follow_up_end)
    if needs_alive_rows and not can_write_alive(records):
        message = "Survivors need a row at the end of follow-up. Give it a code, as in `data.censored: {99: alive}`."
        raise spec.error(("simulate", "follow_up"), message)
    if spec.data.visits_stop_in and not spec.data.follow_up_end and not can_write_alive(records):
        message = "Survivors need a row after their visits stop. Give it a code, as in `data.censored: {99: alive}`."
        raise spec.error(("data", "visits_stop_in"), message)


def check_writable(spec: Spec, varying: Collection[str] = ()) -> None:
    """Refuse a spec that could not read back what is simulated. `varying` are columns that change within subjects."""
    _check_columns(as_simulated(spec))
    _check_outcomes(spec)
    _check_prompts(spec)
    _check_dates(spec)
    _check_previous(as_simulated(spec))
    _check_codes(spec)
    _check_conditions(spec, varying)


def _check_columns(spec: Spec) -> None:
    for role in ("subject", "time", "state", "count"):
        name = getattr(spec.data, role)
        if name in spec.derive:
            remedy = as_override(f"derive.{name}=null")
            message = f"{name} is derived, and a simulation cannot work back to the columns behind it."
            raise spec.error(("data", role), f"{message} Make it a column, with {remedy}.")
    for role in ("count", "imputation"):
        name = getattr(spec.data, role)
        designed = spec.simulate.covariates if spec.simulate else ()
        if name and name in (*spec.behind(spec.model_names), spec.data.weight, *designed):
            message = f"A simulation writes 1 in {name} for everyone, so it cannot also be a covariate or a weight."
            raise spec.error(("data", role), f"{message} Use {as_override(f'data.{role}=null')}.")


def _check_outcomes(spec: Spec) -> None:
    for name in spec.outcomes:
        if name in spec.derive:
            message = f"{name} is derived, and a simulation cannot work back to the columns behind it."
            raise spec.error(
                ("outcomes", name), f"{message} Make it a column, with {as_override(f'derive.{name}=null')}."
            )
        if spec.simulate and name in spec.simulate.covariates:
            raise spec.error(("simulate", "covariates", name), f"{name} is drawn as an outcome. Remove it here.")
        if name in spec.behind([*spec.model_names, *spec.trials_names]):
            raise spec.error(("outcomes", name), f"A simulation draws {name} last, so no covariate can rest on it.")


def _check_prompts(spec: Spec) -> None:
    marker = PromptMarker.of(spec)
    if marker and spec.simulate and marker.name in spec.simulate.covariates:
        message = f"{marker.name} is written by the simulation, to mark prompted visits. Remove it here."
        raise spec.error(("simulate", "covariates", marker.name), message)


def _check_dates(spec: Spec) -> None:
    """With a layout, columns of dates are written on the scale of time. What date() makes cannot be."""
    needs = Needs(as_simulated(spec), headers=[LONG_MARK])
    in_use = [*needs.spec.row_expressions.values(), *needs.definitions(needs.computed_with)]
    if layout_key(spec.data) is None or any(expression.calls("date") for expression in in_use):
        _refuse_dates(spec)


def _refuse_dates(spec: Spec) -> None:
    if spec.data.dates:
        remedy = as_override("data.dates=null")
        raise spec.error(("data", "dates"), f"Simulated times are numbers, not dates. Use {remedy}.")


def _check_previous(spec: Spec) -> None:
    needs = Needs(spec, headers=[LONG_MARK])
    expressions = list(needs.spec.row_expressions.values())
    if spec.simulate:
        expressions += [expression for _, expression in spec.simulate.expressions()]
    names = needs.computed_with.union(*(expression.all_names for expression in expressions))
    if any(expression.calls("previous") for expression in [*expressions, *needs.definitions(names)]):
        raise spec.error(
            ("derive",),
            "previous() rests on the visit before, and a simulation draws each history before its visits. "
            "Simulate from a spec that does not use it.",
        )


def _check_codes(spec: Spec) -> None:
    records = RecordCodes(spec)
    codes = written_codes(records)
    for name, record in zip(spec.states, record_of_states(records), strict=True):
        if record == records.alive or (codes[record] is None and record != records.measured):
            message = f"{name} has no code and is in no set of data.censored, so it cannot be written down. Add one."
            raise spec.error(("states", name), message)


def _check_conditions(spec: Spec, varying: Collection[str]) -> None:
    changing = {spec.data.time, spec.data.state, *varying}
    for path, condition in obeyed_conditions(spec).items():
        for name in condition.names:
            if not spec.sources(name).isdisjoint(changing):
                rule = "A simulation can follow this only if it is the same on all of a subject's rows"
                raise spec.error(path, f"{rule}: {name} is not.")


def as_override(override: str) -> str:
    return spelt(f"`--set {override}`", f'`overrides=["{override}"]`')
