"""A file from `msm simulate`. It is long whatever the spec's layout, and has the column `LONG_MARK` to say so.

A simulation could not work back to waves, flags or dates. So the file holds the subject, time and state as they are
once those are read, and has a row for each event.
"""

from msm_cli.data.file_columns import FileColumns
from msm_cli.data.files.raw_table import Table
from msm_cli.data.findings import Findings
from msm_cli.data.layouts.long import Layout
from msm_cli.spec.layout_blocks import layout_key
from msm_cli.spec.schema import Spec

_END = "msm_end"  # `data.follow_up_end` on the scale of time, if the spec has dates


def as_simulated(spec: Spec) -> Spec:
    """The spec by which such a file is read. One with no layout stays as it is."""
    data = spec.data
    if layout_key(data) is None:
        return spec
    written_out = (data.subject, data.time, data.state)
    derive = {name: definition for name, definition in spec.derive.items() if name not in written_out}
    end = _END if data.dates and data.follow_up_end else data.follow_up_end
    data = data.model_copy(update={"dates": None, "events": {}, "follow_up_end": end})
    return spec.model_copy(update={"data": data, "derive": derive})


class SimulatedLayout(Layout):
    def read(self, table: Table, findings: Findings) -> FileColumns | None:
        """`data.na` may name columns that only the real file has."""
        needs = self.needs
        unused = needs.described.keys() - {*needs.required, *needs.columns(needs.optional)}
        return self._read_all_but(unused, table, findings)
