"""What the codes of the state column stand for."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Ints
from msm_cli.data.files.raw_table import Field, Numbers, Text, as_text, fold, number_text
from msm_cli.data.rows import Rows, shown
from msm_cli.data.values import USUAL_BLANKS, Blanks, plain_number, tidy
from msm_cli.spec.schema import Spec


def _key(code: str) -> str | float:
    folded = fold(code)
    number = plain_number(folded)
    return folded if number is None else number


class Records:
    """A record indexes `labels`: a state, a censored code, `alive` or `missed`. Higher ones are unknown codes."""

    def __init__(self, spec: Spec) -> None:
        self.spec, graph = spec, spec.graph
        self.labels = [*graph.states, *spec.data.censored]
        self.labels += [f"({label})" if label in self.labels else label for label in ("alive", "missing")]
        self.alive, self.missed = len(self.labels) - 2, len(self.labels) - 1
        sets = [1 << state for state in range(len(graph.states))]
        sets += [graph.mask(states) for states in spec.data.censored.values()] + [graph.living, graph.living]
        self.allowed = np.array(sets, dtype=np.int64)
        self.is_state = np.arange(len(sets)) < len(graph.states)
        self.is_death = self.allowed & graph.living == 0
        self.is_visit = self.is_state & ~self.is_death  # a living state was recorded
        # At one time, the most exact record comes first and a death last.
        self.rank = np.where(self.is_death, 200, 2 * np.bitwise_count(self.allowed).astype(np.int64) + ~self.is_state)
        self.rank[self.missed] = self.rank[self.alive] - 1
        declared = [(code, record) for record, codes in enumerate(spec.states.values()) for code in codes]
        declared += [(code, self.labels.index(code, len(graph.states))) for code in spec.data.censored]
        declared += [(code, self.missed) for code in spec.missing.codes]
        self._declared = {_key(code): (code, record) for code, record in declared}
        self._unknown: list[str] = []

    def named(self, name: str) -> tuple[str, int]:
        """The code and record of a state's name, or of a censored code."""
        return next(iter(self.spec.states.get(name, ())), name), self.labels.index(name)

    def set_code(self, rows: Rows, added: Ints, code: str) -> None:
        """Let expressions see this code in the state column of added rows."""
        name = self.spec.data.state
        if isinstance(column := rows.stored.get(name), pd.Categorical):
            rows.stored[name] = column = column.set_categories(sorted({*column.categories, code}))
            column[added] = code
        elif column is not None:
            number = plain_number(fold(code))
            column[added] = -np.inf if number is None else number  # equal to no code

    def read(self, rows: Rows, column: Field, blanks: Blanks) -> Text:
        """Set the rows' records. Returns their codes, spelt as the spec spells them."""
        labels = (
            {number_text(code): label for code, label in column.labels.items()} if isinstance(column, Numbers) else {}
        )
        text = as_text(column)
        matches = [self._match(rows, level, labels.get(level), blanks) for level in text.levels.tolist()]
        rows.record = text.per_row([record for _, record in matches], self.missed).astype(np.int32)
        return Text(text.codes, np.array([code for code, _ in matches], dtype=object))

    def _match(self, rows: Rows, value: str, label: str | None, blanks: Blanks) -> tuple[str, int]:
        for spelling in (value, label):
            if spelling is not None and _key(spelling) in self._declared:
                code, record = self._declared[_key(spelling)]
                if label and fold(label) in map(fold, self.spec.states) and fold(label) != fold(self.labels[record]):
                    rows.findings.warnings.append(
                        f"The file labels state code {value} {shown(label)}, but the spec makes it "
                        f"{self.labels[record]}. Check the codes under states."
                    )
                return code, record
        if fold(value) in blanks or fold(value) in USUAL_BLANKS:
            return "", self.missed
        self._unknown.append(shown(tidy(value)) + (f" (labelled {shown(label)})" if label else ""))
        return tidy(value), len(self.labels) + len(self._unknown) - 1

    def reject_unknown(self, rows: Rows) -> None:
        unknown = rows.record >= len(self.labels)
        known = ", ".join(code for code, _ in self._declared.values())
        rows.report(
            "unknown state codes",
            unknown,
            lambda row: (
                f"{self.spec.data.state} is {self._unknown[rows.record[row] - len(self.labels)]}, which is not a code "
                f"of the spec ({known}). Add it to states, to data.censored if it means one of several states, or to "
                "missing.codes if it means that the state is not known."
            ),
        )
        # Going on as if the state were unknown lets the later checks run without echoing this problem.
        rows.record[unknown] = self.alive

    def describe(self, record: int) -> str:
        if self.is_state[record] or record >= self.alive:
            return self.labels[record]
        return f"{self.labels[record]} ({' or '.join(self.spec.graph.names(int(self.allowed[record])))})"


def code_column(codes: Text) -> Column:
    """The state column as expressions see it: numbers if all its codes are."""
    levels = codes.levels.tolist()
    numbers = [plain_number(fold(code)) if code else np.nan for code in levels]
    if None not in numbers:
        return codes.per_row(np.array(numbers, dtype=float), np.nan)
    names = sorted(set(levels) - {""})
    position = {name: index for index, name in enumerate(names)}
    return pd.Categorical.from_codes(codes.per_row([position.get(code, -1) for code in levels], -1), names)
