"""What was made of a file, ready to be written as a spec; and the spelling of YAML and of expressions."""

import json
import re
from dataclasses import dataclass, field

from msm_cli.data.drafting.columns import DraftColumn
from msm_cli.data.drafting.histories import StateCodes
from msm_cli.expressions.tree import Name, Text, written
from msm_cli.spec.labels import ARROW
from msm_cli.spec.states import RESERVED

FILL_IN = "FILL_IN"  # no file has such a column or code, so a draft that holds it cannot be fitted


@dataclass
class Plan:
    seen: str  # the shape and size of the file
    codes: StateCodes
    names: dict[str, str]  # of the states, by code
    data: list[str]  # the lines of the data block
    others: list[DraftColumn]  # the columns that play no part yet
    every_move_seen: bool = False  # so that no move can have been two
    age: DraftColumn | None = None  # dates that count from a birth


@dataclass
class Question:
    """The file could not be understood. `data` is the likeliest block, with FILL_IN for what is not known."""

    seen: list[str]
    data: list[str]
    named_states: list[str] = field(default_factory=list)  # if the block names states, where others read codes
    is_sure_of_shape: bool = False  # so that no other shape is drafted in its place


def state_names(codes: StateCodes) -> dict[str, str]:
    """A different name for each code: the code itself, as far as it can be one."""
    names: dict[str, str] = {}
    for code in codes.states:
        name = re.sub(r"\W+", "_", ARROW.sub("_", code)).strip("_")
        if not name[:1].isalpha() or name.lower() in RESERVED:
            name = "dead" if codes.deaths == [code] else f"state_{name}"
        while name in names.values():
            name += "_"
        names[code] = name
    return names


def scalar(text: str) -> str:
    """As YAML, in quotes if it needs them."""
    plain = re.fullmatch(r"-?\w[\w.]*", text) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())


def yaml_list(texts: list[str]) -> str:
    return f"[{', '.join(map(scalar, texts))}]"


def expression(text: str) -> str:
    """As YAML that can stand between braces."""
    return text if re.fullmatch(r'\w[\w. =!<>()"-]*', text) else scalar(text)


def variable(column: DraftColumn) -> str:
    """A column as an expression names it."""
    return written(Name(column.name))


def literal(column: DraftColumn, code: str) -> str:
    """One of a column's codes as an expression spells it."""
    return code if column.levels is None else written(Text(code))


def equals(column: DraftColumn, code: str) -> str:
    return f"{variable(column)} == {literal(column, code)}"


def column_line(role: str, name: str) -> str:
    default = "id" if role == "subject" else role
    mark = "" if name.lower() == default or name.startswith(FILL_IN) else "  # GUESS"
    return f"{role}: {scalar(name)}{mark}"


def subject_lines(subject: DraftColumn | None) -> list[str]:
    """Nothing where each line is a subject, and has no id."""
    return [column_line("subject", subject.name)] if subject else []


def exact_entry_line(names: list[str]) -> str:
    return f"exact_entry: {yaml_list(names)}  # GUESS: states whose time of entry is known exactly, as a death's is"


def dates_lines(time: DraftColumn, origin: DraftColumn | None) -> list[str]:
    if not time.is_date:
        return []
    since = scalar(origin.name) if origin else "first_visit"
    lines = ["dates:", f"  since: {since}  # GUESS", "  unit: years"]
    if time.date_format:
        doubt = "; the month may come first" if time.unclear_date else ""
        lines.append(f"  format: {json.dumps(time.date_format)}  # GUESS{doubt}")
    return lines
