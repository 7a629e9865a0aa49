"""`data.wide`: a line for each subject, and a set of columns for each wave."""

from dataclasses import replace

import numpy as np

from msm_cli.arrays import Bools
from msm_cli.data.date_columns import StoredDates
from msm_cli.data.file_columns import FileColumns, find_columns, matching_headers, read_columns, reading_of
from msm_cli.data.files.raw_table import Field, NumberField, Table, TextField, take_cells
from msm_cli.data.findings import Findings
from msm_cli.data.layouts import stacking
from msm_cli.data.layouts.long import Layout, first_of_each_line, in_columns
from msm_cli.data.layouts.waves import Waves, find_waves
from msm_cli.data.observation_rules import missed_visits_need_times
from msm_cli.data.rows import NO_PART, Rows, is_blank
from msm_cli.data.values import blank_codes
from msm_cli.spec.layout_blocks import PLACEHOLDER, WAVE
from msm_cli.wording import listed, shown

_NOTHING_RECORDED = "a wave at which nothing was recorded (data.wide)"


class WideLayout(Layout):
    """A row's `part` is its wave. The attributes are set by `read`."""

    waves: Waves
    uses_wave: bool
    headers: dict[str, list[str]]  # [new column in use][wave]: the file's name for it

    def read(self, table: Table, findings: Findings) -> FileColumns | None:
        needs = self.needs
        wide = self.spec.data.wide or {}
        in_use = {*needs.required, *needs.columns(needs.optional)}
        self.waves = find_waves(table, needs, findings)
        self.uses_wave = WAVE in in_use
        self._refuse_hidden_columns(table, [*wide, WAVE] if self.uses_wave else list(wide), findings)
        self.lacks_subjects = self._has_no_subject_column(table) and self.spec.data.subject not in wide
        made = [*wide, WAVE, self.spec.data.subject] if self.lacks_subjects else [*wide, WAVE]
        positions = find_columns(table, needs, findings, made)
        if findings.any_problem:
            return None

        self.headers = {name: self._headers_of(name, table) for name in wide if name in in_use}
        if not self.headers and not self.uses_wave:
            message = "The spec uses none of these columns. Name them in data.time and data.state."
            raise self.spec.error(("data", "wide"), message)
        new_column_of = {}
        for name in self.headers:
            for wave, position in self.waves.positions[name].items():
                positions[_cells_of(name, wave)] = position
                new_column_of[_cells_of(name, wave)] = name
        return read_columns(table, positions, needs, findings, part_of=new_column_of)

    def _refuse_hidden_columns(self, table: Table, new_columns: list[str], findings: Findings) -> None:
        for name in new_columns:
            hidden = set(matching_headers(table, name)).difference(self.waves.positions.get(name, {}).values())
            if hidden:
                remedy = "Rename that column." if name == WAVE else "Give the new column another name."
                message = (
                    f"{table.name} has a column {shown(table.headers[min(hidden)])} (column {min(hidden) + 1}), which "
                    f"the {shown(name)} that data.wide makes would hide. {remedy}"
                )
                findings.problem("columns that would be hidden", [message])

    def _headers_of(self, name: str, table: Table) -> list[str]:
        written = (self.spec.data.wide or {})[name]
        pattern = written if isinstance(written, str) else f"{name} of wave {PLACEHOLDER}"
        positions = self.waves.positions[name]
        return [
            table.headers[positions[wave]]
            if wave in positions
            else f"{pattern.replace(PLACEHOLDER, wave)} (which the file lacks)"
            for wave in self.waves.names
        ]

    def long_columns(self, columns: FileColumns, findings: Findings) -> FileColumns:
        lines = super().long_columns(columns, findings)
        names = self.waves.names
        n_lines = len(lines.line)
        fields = {name: self._new_column(name, lines, findings) for name in self.headers}
        line_of_row = np.repeat(np.arange(n_lines), len(names))
        fields |= {name: take_cells(field, line_of_row) for name, field in lines.fields.items()}
        if self.uses_wave and self.waves.are_numbers:
            fields[WAVE] = NumberField(np.tile(np.array(names, dtype=float), n_lines))
        elif self.uses_wave:
            fields[WAVE] = TextField(np.tile(np.arange(len(names)), n_lines), np.array(names, dtype=object), True)
        reason = f"one for each wave of a line after the first (data.wide: {listed(names)})"
        findings.count("added", len(line_of_row) - n_lines, "rows", reason)
        return replace(lines, line=lines.line[line_of_row], fields=fields)

    def _new_column(self, name: str, lines: FileColumns, findings: Findings) -> Field:
        """Its waves are taken out of `lines`."""
        lacking = NumberField(np.full(len(lines.line), np.nan))
        by_wave = [
            stacking.without_own_blanks(self.spec, header, lines.fields.pop(_cells_of(name, wave), lacking))
            for wave, header in zip(self.waves.names, self.headers[name], strict=True)
        ]
        spoken_of = self.needs.texts_for(name)
        label = stacking.label_with_two_codes(by_wave)
        if label is not None and label not in spoken_of:
            findings.warn(
                "wave_labels_differ",
                f"The label {shown(label)} has different codes in different waves of {name} (data.wide), and codes "
                "are read as they stand. Write labels for codes in the spec, or recode by wave under derive.",
            )
        if reading_of(name, self.needs) == "value":
            by_wave = list(stacking.as_numbers_if_all_are(by_wave, blank_codes(self.spec, name), lines.decimal_mark))
        return stacking.stack(by_wave, spoken_of)

    def new_rows(self, columns: FileColumns, findings: Findings) -> Rows:
        rows = super().new_rows(columns, findings)
        n_waves = len(self.waves.names)
        rows.part = np.tile(np.arange(n_waves, dtype=np.int32), len(rows) // n_waves)
        rows.headers = self.headers
        return rows

    def make_long(self, rows: Rows, dates: StoredDates | None) -> None:
        """From here on, a problem is about a wave and not about one cell."""
        data = self.spec.data
        telling = [name for name in self.headers if name in self.needs.columns([data.time, data.state])]
        rows.part_names = [
            in_columns(self.headers[name][index] for name in telling if wave in self.waves.positions[name])
            or f"wave {wave}"
            for index, wave in enumerate(self.waves.names)
        ]

    def drop_before_entry(self, rows: Rows) -> None:
        """Empty waves before a subject's first are no missed visits, and first(x) must not find them."""
        recorded = ~self._is_empty(rows)
        ever_recorded = rows.of_subjects_with(recorded)
        rows.drop((rows.latest(recorded) < 0) & ever_recorded, _NOTHING_RECORDED)

    def own_rows(self, rows: Rows, name: str) -> Bools:
        """A column that is not by wave gives one value, which counts once."""
        if self.spec.behind([name]).isdisjoint([*self.headers, WAVE]):
            return first_of_each_line(rows)
        return super().own_rows(rows, name)

    def drop_unrecorded(self, rows: Rows) -> None:
        """Other empty waves are missed visits if they have a time, the subject lived, and the model keeps those."""
        stateless = rows.missed & (rows.part != NO_PART)
        timeless = stateless & np.isnan(rows.time)
        if missed_visits_need_times(self.spec):
            timeless &= ~self._certainly_missed(rows, timeless)  # a problem later, unless `data.where` leaves them out
        idle = stateless & self._is_empty(rows) & ~np.isnan(rows.time)
        if self.spec.missing.model != "ignore":
            idle &= rows.latest(rows.dead) >= 0
        rows.drop(timeless | idle, _NOTHING_RECORDED)

    def _is_empty(self, rows: Rows) -> Bools:
        """The rows on which every column of the wave is blank."""
        state = self.spec.data.state
        empty = np.ones(len(rows), bool) if state in self.spec.derive else rows.missed
        for name in self.headers.keys() & rows.stored.keys() - {state}:
            empty &= is_blank(rows.stored[name])
        return empty

    def _certainly_missed(self, rows: Rows, timeless: Bools) -> Bools:
        """The waves between two at which the subject was seen alive. Later ones of survivors may not have been due."""
        seen = (rows.part != NO_PART) & ~rows.missed & ~rows.dead
        first_seen = np.full(len(rows.ids) + 1, len(self.waves.names))
        last_seen = np.full(len(rows.ids) + 1, NO_PART)
        np.minimum.at(first_seen, rows.subject[seen], rows.part[seen])
        np.maximum.at(last_seen, rows.subject[seen], rows.part[seen])
        after_entry = timeless & (rows.part > first_seen[rows.subject])
        after_last_seen = rows.part > last_seen[rows.subject]
        survives = ~rows.of_subjects_with(rows.dead)
        n_leavers = len(np.unique(rows.subject[after_entry & after_last_seen & survives]))
        if n_leavers:
            rows.findings.warn(
                "waves_without_times",
                f"For {n_leavers:,} of the survivors, the last waves have no {self.spec.data.time} and no state, so "
                "missing.model does not count them as missed visits. If they were due, derive a time for them.",
            )
        return after_entry & ~after_last_seen

    def check_chosen(self, rows: Rows) -> None:
        """An id that is not the subject's own, such as a household's, would join several histories into one."""
        waves = np.flatnonzero((rows.part != NO_PART) & (rows.subject >= 0))
        first_line = np.full(len(rows.ids), np.iinfo(np.int64).max)
        np.minimum.at(first_line, rows.subject[waves], rows.line[waves])
        rows.report(
            "subjects with several lines",
            waves[rows.line[waves] != first_line[rows.subject[waves]]],
            lambda row: (
                f"line {first_line[rows.subject[row]]} has the same {self.spec.data.subject}, but a wide file has one "
                "line for each subject. Remove one, or set data.subject to a column that tells them apart."
            ),
        )


def _cells_of(name: str, wave: str) -> str:
    """What one wave of a new column is called until they are stacked: a name that no column can be asked for by."""
    return f"`{name}` {wave}"
