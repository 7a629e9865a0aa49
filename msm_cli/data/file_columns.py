"""Finding the columns that a spec needs in a table, and reading them as the file holds them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from msm_cli.arrays import Ints
from msm_cli.data.files.raw_table import DecimalMark, Field, Reading, Table, TextField
from msm_cli.data.findings import Findings
from msm_cli.data.needs import Needs
from msm_cli.data.values import value_text
from msm_cli.spec.names import BUILT_IN
from msm_cli.spelling import fold
from msm_cli.wording import listed, nearest, shown, suggestion

EMPTY_ROW = "empty, or a comment"
_TWINS_SHOWN = 5
_LIKE_AN_EXPRESSION = re.compile(r"\w\(|[*/+]| - ")
_BY_FIDELITY = ("value", "code", "id")  # a column with two uses is read in the way that keeps most of its text
BLANK_STATES = " If no row is a death or has any other code, add it as a blank column."


@dataclass(frozen=True)
class FileColumns:
    """All that the later steps know of the file."""

    source: str  # its name, for messages
    checksum: str
    decimal_mark: DecimalMark
    line: Ints  # [row]: where it is in the file
    fields: dict[str, Field]  # by the spec's names. Each is removed once it has been understood, to free its memory


def cell_statement(name: str, field: TextField, row: int) -> str:
    """The column and its text on this row, as in `age is 'n/k'`: how every message about a cell starts."""
    cell = str(field.levels[field.codes[row]]).strip()
    return f"{name} is {value_text(cell)}"


def find_columns(table: Table, needs: Needs, findings: Findings, made: Collection[str] = ()) -> dict[str, int]:
    """The position of each column that will be read. `made` are those that a layout supplies."""
    to_read = dict.fromkeys(needs.columns(needs.optional), "the command") | needs.required
    positions = {}
    for name, key in (needs.described | to_read).items():
        hint = BLANK_STATES if key == "data.state" and needs.spec.hides_living_states else ""
        position = None if name in made else find_column(table, name, key, findings, hint)
        if position is not None and name in to_read:
            positions[name] = position
    _refuse_misspelt_categoricals(needs, set(to_read))
    for header in table.headers:
        if fold(header) in BUILT_IN:
            message = f"{table.name} has a column {shown(header)}, which is a built-in name. Rename the column."
            findings.problem("columns with built-in names", [message])
    return positions


def find_column(table: Table, name: str, key: str, findings: Findings, hint: str = "") -> int | None:
    """Its position, or None and a problem. `key` is the one that asks for it, and `hint` a further remedy."""
    matches = matching_headers(table, name)
    if len(matches) == 1:
        return matches[0]
    message = _several_found(table, name, key, matches) if matches else _none_found(table, name, key) + hint
    findings.problem("columns that cannot be found", [message])
    return None


def matching_headers(table: Table, name: str) -> list[int]:
    """Those spelt just so, or else those that differ only by case and spacing."""
    exact = [position for position, header in enumerate(table.headers) if header == name.strip()]
    return exact or [position for position, header in enumerate(table.headers) if fold(header) == fold(name)]


def _several_found(table: Table, name: str, key: str, matches: list[int]) -> str:
    twins = (f"{shown(table.headers[position])} (column {position + 1})" for position in matches[:_TWINS_SHOWN])
    return f"{table.name}: {shown(name)} ({key}) could be {' and '.join(twins)}. Rename all but one."


def _none_found(table: Table, name: str, key: str) -> str:
    headers = [header for header in table.headers if header]
    sentences = [f"{table.name} has no column {shown(name)} (for {key})."]
    if nearest(name, headers) is not None:
        sentences.append(suggestion(name, headers))
    sentences.append(f"Its columns are: {listed(headers)}.")
    if key in ("data.subject", "data.time", "data.state"):
        sentences.append(f"Set {key} to the right one.")
    if key == "covariates" and ("," in name or "+" in name):
        sentences.append("Several covariates are a list, as in [a, b].")
    elif (key == "covariates" or key.startswith("data.")) and _LIKE_AN_EXPRESSION.search(name):
        sentences.append("This key takes a name: give an expression one under derive, and use that.")
    return " ".join(sentences)


def _refuse_misspelt_categoricals(needs: Needs, to_read: set[str]) -> None:
    spec = needs.spec
    for name in spec.data.categorical.keys() - to_read - spec.derive.keys():
        for covariate in spec.model_names:
            if fold(covariate) == fold(name):
                message = f"The covariate is spelt {shown(covariate)}. Spell them alike."
                raise spec.error(("data", "categorical", name), message)


def reading_of(name: str, needs: Needs) -> Reading:
    data = needs.spec.data
    if name == data.subject:
        return "id"
    holds_dates = data.dates is not None and name in (*needs.times, needs.since)
    holds_states = name == data.state and not needs.on_lines
    return "code" if holds_states or holds_dates or needs.only_groups(name) else "value"


def read_columns(
    table: Table, positions: dict[str, int], needs: Needs, findings: Findings, part_of: Mapping[str, str] | None = None
) -> FileColumns:
    """`part_of` gives, for any that a layout will join into a new column, the name of that."""
    wanted: dict[int, Reading] = {}
    for name, position in positions.items():
        reading = reading_of(part_of.get(name, name) if part_of else name, needs)
        wanted[position] = max(reading, wanted.get(position, reading), key=_BY_FIDELITY.index)
    by_position, line = table.read(wanted)
    findings.count("dropped", table.skipped, "rows", EMPTY_ROW)
    fields = {name: by_position[position] for name, position in positions.items()}
    return FileColumns(table.name, table.checksum, table.decimal_mark, line, fields)
