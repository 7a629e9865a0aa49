"""`msm check`"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from msm_cli.api.specs import SpecSource, read_spec

if TYPE_CHECKING:
    from msm_cli.results.fitted_data import DataSource


def check(spec: SpecSource, data: "DataSource | None" = None, *, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """Everything short of fitting. Raises an InputError that lists the problems, or returns what a fit would use."""
    checked = read_spec(spec, overrides)
    graph = {"states": list(checked.states), "transitions": list(checked.transitions)}
    if data is None:
        return graph
    from msm_cli.results.preview import preview  # only now, since it loads numpy

    return graph | asdict(preview(checked, data))
