"""Which layout reads a file, and what its header should look like."""

from msm_cli.data.layouts.long import Layout
from msm_cli.data.layouts.records import RecordsLayout
from msm_cli.data.layouts.simulated import SimulatedLayout, as_simulated
from msm_cli.data.layouts.spells import SpellsLayout
from msm_cli.data.layouts.waves import likely_headers
from msm_cli.data.layouts.wide import WideLayout
from msm_cli.data.needs import Needs
from msm_cli.spec.layout_blocks import layout_key
from msm_cli.spec.schema import Spec

_LAYOUTS: dict[str | None, type[Layout]] = {
    None: Layout,
    "wide": WideLayout,
    "spells": SpellsLayout,
    "records": RecordsLayout,
}


def layout_for(needs: Needs) -> Layout:
    if needs.is_simulated:
        return SimulatedLayout(Needs(as_simulated(needs.spec), needs.extra, needs.headers))
    return _LAYOUTS[layout_key(needs.spec.data)](needs)


def expected_headers(spec: Spec) -> list[str]:
    """Names by which to find the header among title lines, or the sheet among others."""
    return [*Needs(spec).required, *likely_headers(spec.data.wide or {})]
