"""`msm check`"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal, overload

from msm_cli.api.specs import SpecSource, read_spec
from msm_cli.errors import InputError
from msm_cli.notices import heeding_quiet
from msm_cli.spec.schema import Spec

if TYPE_CHECKING:
    import pandas as pd

    from msm_cli.results.fitted_data import DataSource


@overload
def check(
    spec: SpecSource, data: "DataSource | None" = None, *, overrides: Sequence[str] = (), rows: Literal[False] = False
) -> dict[str, Any]: ...
@overload
def check(
    spec: SpecSource, data: "DataSource", *, overrides: Sequence[str] = (), rows: Literal[True]
) -> "pd.DataFrame": ...
@heeding_quiet()
def check(
    spec: SpecSource, data: "DataSource | None" = None, *, overrides: Sequence[str] = (), rows: bool = False
) -> "dict[str, Any] | pd.DataFrame":
    """Everything short of fitting. Raises an InputError that lists the problems, or returns what a fit would use.

    With `rows`, returns instead the long rows as the fit will see them.
    """
    checked = read_spec(spec, overrides)
    graph = {"states": list(checked.states), "transitions": list(checked.transitions)}
    if data is None and rows:
        raise InputError("rows=True shows the rows that are made of the data. Give the data too.")
    if data is None:
        check_named_files(checked)
        return graph
    from msm_cli.results.preview import preview, preview_rows  # only now, since it loads numpy

    if rows:
        return preview_rows(checked, data)
    return graph | asdict(preview(checked, data))


def check_named_files(spec: Spec) -> None:
    """Those that the spec itself names, which can be read without the data."""
    if spec.life_table:
        from msm_cli.data.life_table_file import read_life_table  # only now, since it loads numpy

        read_life_table(spec)
