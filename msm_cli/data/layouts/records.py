"""`data.records`: each line makes a row for every rule that applies to it."""

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.file_columns import EMPTY_ROW, FileColumns
from msm_cli.data.files.raw_table import Field, Table, TextField, take_cells
from msm_cli.data.findings import Findings
from msm_cli.data.layouts import stacking
from msm_cli.data.layouts.lines import LineLayout
from msm_cli.data.layouts.long import in_columns
from msm_cli.data.rows import Rows, is_blank
from msm_cli.data.state_column import set_records
from msm_cli.data.values import value_text
from msm_cli.spec.layout_blocks import RecordRule


class RecordsLayout(LineLayout):
    """A row's `part` is its rule."""

    def read(self, table: Table, findings: Findings) -> FileColumns | None:
        self.lacks_subjects = self._has_no_subject_column(table)
        if self.lacks_subjects:
            self.made.append(self.spec.data.subject)
        return super().read(table, findings)

    def make_rows(self, rows: Rows) -> None:
        data = self.spec.data
        rules = data.records or ()
        if self.lacks_subjects:
            self._drop_empty_lines(rows)
        # Both are [line, rule].
        times = np.column_stack([self.numbers(rows, ("data", "records", index, "time")) for index in range(len(rules))])
        applies = np.column_stack([self._applies(rows, index, times[:, index]) for index in range(len(rules))])
        codes = stacking.stack([self._codes(rows, index) for index in range(len(rules))], self.needs.state_texts)

        has_rows = np.count_nonzero(applies, axis=1) > 0
        rows.drop(~has_rows, "no entry of data.records applies to the line")
        codes = take_cells(codes, applies.ravel())
        row_times = times[applies]
        line, rule = np.nonzero(applies[has_rows])
        rows.findings.count("added", len(line) - len(rows), "rows", "further rows of a line (data.records)")
        rows.take(line)
        rows.stored[data.time] = row_times
        rows.part = rule.astype(np.int32)
        rows.part_names = [self._part_name(rule) for rule in rules]
        rows.headers = {
            data.time: [rule.time.text for rule in rules],
            data.state: [rule.code.text if rule.code else data.state for rule in rules],
        }
        set_records(rows, codes, self.needs)

    def _drop_empty_lines(self, rows: Rows) -> None:
        """With no subject column, nothing else tells them from subjects."""
        empty = np.ones(len(rows), bool)
        for name in rows.stored.keys() & self.needs.required.keys() - {self.spec.data.subject}:
            empty &= is_blank(rows.stored[name])
        rows.findings.count("dropped", np.count_nonzero(empty), "rows", EMPTY_ROW)
        rows.remove(empty)

    def _applies(self, rows: Rows, index: int, times: Floats) -> Bools:
        """With no `if`, a blank time means that there is no such row, as it does in `data.events`."""
        rule = (self.spec.data.records or ())[index]
        if rule.condition is None:
            applies = ~np.isnan(times)
            rows.findings.count("dropped", np.count_nonzero(~applies), "rows", f"{rule.time} is blank (data.records)")
            why = "though it is the time of a row of data.records. Leave it blank, or add an `if` to that entry"
        else:
            applies = self.holds(rows, ("data", "records", index, "if"))
            why = f"though {rule.condition} (data.records). Give the time, or change that `if`"
        wrong = applies & ~np.isfinite(times)
        rows.report("rows with no time", wrong, lambda row: f"{rule.time} is {value_text(times[row])}, {why}.")
        return applies & ~wrong

    def _codes(self, rows: Rows, index: int) -> Field:
        state = (self.spec.data.records or ())[index].state
        if state is None:
            return self.codes(rows, ("data", "records", index, "code"))
        code, *_ = self.spec.states.get(state) or [state]
        return TextField(np.zeros(len(rows), np.int32), np.array([code], dtype=object))

    def _part_name(self, rule: RecordRule) -> str:
        names = [*rule.time.all_names, *(rule.code.all_names if rule.code else ())]
        return in_columns(self.needs.columns(names))
