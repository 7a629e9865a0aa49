"""What a simulated file holds for a spec: its columns and its codes, and the spec that reads it back."""

from collections.abc import Sequence

from msm_cli.data.layouts.simulated import as_simulated
from msm_cli.data.needs import LONG_MARK, WATCHED, Needs
from msm_cli.data.record_codes import RecordCodes
from msm_cli.simulate.prompting import PromptMarker
from msm_cli.spec.data_block import Data
from msm_cli.spec.labels import ALIVE
from msm_cli.spec.schema import Spec


def columns_needed(spec: Spec) -> list[str]:
    """Of the data, besides the subject, the state and times."""
    data = spec.data
    made = {data.subject, data.time, data.state, *data.event_times.values(), *spec.outcomes}
    marker = PromptMarker.of(spec)
    if marker:
        made.add(marker.name)
    if data.spells:
        made.add(WATCHED)
    as_read = as_read_back(spec)
    if as_read.data.follow_up_end != data.follow_up_end:
        made.add(as_read.data.follow_up_end or "")
    of_long_rows = Needs(as_read, headers=[LONG_MARK]).required
    return [name for name in of_long_rows if name not in made and name not in columns_of_ones(spec)]


def columns_of_ones(spec: Spec) -> list[str]:
    """A simulation is one complete data set, in which each subject stands for one."""
    return [name for name in (spec.data.count, spec.data.imputation) if name]


def end_column_name(spec: Spec) -> str | None:
    """The column of the file that `data.follow_up_end` names, if it names one."""
    name = Needs(spec).end_name
    return None if name in spec.derive or name in spec.constants else name


def keys_of_the_original_file(spec: Spec) -> list[str]:
    """Those of `data` that a simulated file cannot obey."""
    data = spec.data
    settings = {"table": data.table, "columns": data.columns, "events": as_simulated(spec).data.event_conditions}
    return [key for key, setting in settings.items() if setting]


def for_simulated_file(spec: Spec) -> Spec:
    """The spec without those keys."""
    defaults = {key: Data.model_fields[key].default for key in keys_of_the_original_file(spec)}
    return spec.model_copy(update={"data": spec.data.model_copy(update=defaults)}) if defaults else spec


def as_read_back(spec: Spec) -> Spec:
    return as_simulated(for_simulated_file(spec))


def written_codes(records: RecordCodes) -> list[str | None]:
    """[record]: how it is written, or None if the spec gives it no code."""
    spec = records.spec
    of_states = [_first(codes) for codes in spec.states.values()]
    of_alive = [code for code, states in spec.data.censored.items() if spec.graph.mask(states) == spec.graph.living]
    if spec.data.records:
        of_alive.append(ALIVE)
    codes = [*of_states, *spec.data.censored, _first(of_alive), _first(spec.missing.codes)]
    return [*codes, None] if spec.outcomes else codes


def can_write_alive(records: RecordCodes) -> bool:
    """By a code; or with outcomes by a blank row, unless `missing.model` gives that another meaning."""
    missing = records.spec.missing
    blank_is_alive = bool(records.spec.outcomes) and (missing.model == "at_random" or not missing.given("model"))
    return blank_is_alive or written_codes(records)[records.alive] is not None


def _first(codes: Sequence[str]) -> str | None:
    return codes[0] if codes else None
