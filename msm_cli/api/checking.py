"""`msm check`"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from msm_cli.api.specs import SpecSource, read_spec
from msm_cli.errors import InputError
from msm_cli.notices import warn
from msm_cli.spec.schema import Spec

if TYPE_CHECKING:
    from msm_cli.api.sources import DataSource


def check(spec: SpecSource, data: "DataSource | None" = None, *, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """Everything short of fitting. Raises an InputError that lists the problems, or returns what a fit would use."""
    checked = read_spec(spec, overrides)
    found = {"states": list(checked.states), "transitions": list(checked.transitions)}
    return found if data is None else found | _check_with_data(checked, data)


def _check_with_data(spec: Spec, data: "DataSource") -> dict[str, Any]:
    from msm_cli.data.ranges import value_ranges
    from msm_cli.data.steps import check_data
    from msm_cli.estimate.readiness import check_model, event_counts, few_events
    from msm_cli.predict.quantities import check_ahead

    panel, problems = check_data(spec, data)
    if panel is None:
        raise InputError("\n".join(problems))
    model = check_model(spec, panel)
    check_ahead(model)
    events = event_counts(model, panel)
    warn([*panel.warnings, *few_events(events)])
    return {
        "n_subjects": panel.n_subjects,
        "n_rows": len(panel.time),
        "n_parameters": model.parameters.size,
        "notes": list(map(asdict, panel.notes)),
        "ranges": value_ranges(spec, panel),
        "state_table": panel.state_table(),
        "events": events,
    }
