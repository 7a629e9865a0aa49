"""Reading a column that says whether, or how, follow-up ended."""

import re
from dataclasses import dataclass

from msm_cli.data.drafting import names
from msm_cli.data.drafting.columns import DraftColumn
from msm_cli.spelling import fold

NO_EVENT = re.compile(r"0|no?|none|false|a|alive|living|cens.*|\(?censor.*")
_YES = re.compile(r"\d+|y|yes|true")
_DEAD = re.compile(r"d|dead|death|died|deceased")
_MOST_ENDINGS = 6  # more codes than this are not ways for follow-up to end
_NAMES_NO_EVENT = re.compile(r"cens\w*|alive|vital\w*")  # in such a column, 1 may mean either


@dataclass(frozen=True)
class Flag:
    column: DraftColumn
    no_event: list[str]  # one code, or none if everybody had an event
    events: list[str]

    def state_name(self, code: str) -> str:
        """What to call the state that this code leads to."""
        if _DEAD.fullmatch(fold(code)):
            return "dead"
        if not _YES.fullmatch(fold(code)):
            return code
        if len(self.events) > 1:
            return f"{self.column.name}_{code}"
        if names.is_death(self.column.name) or names.is_survival(self.column.name):
            return "dead"
        return "event" if names.is_flag(self.column.name) else self.column.name


def could_be_flag(column: DraftColumn) -> bool:
    return column.could_be_codes and len(column.distinct) <= _MOST_ENDINGS and not names.is_trait(column.name)


def ending_flags(columns: list[DraftColumn]) -> list[DraftColumn]:
    """The columns that may say how follow-up ended, those that speak of death first."""
    flags = [column for column in columns if names.is_flag(column.name) and could_be_flag(column)]
    return sorted(flags, key=_plainness, reverse=True)


def _plainness(column: DraftColumn) -> tuple[bool, bool]:
    of_death = names.is_death(column.name) or names.is_survival(column.name)
    return of_death, fold(column.name) in ("status", "event", "death", "dead", "died")


def read_flag(column: DraftColumn) -> Flag | None:
    """None unless it is plain which code means that nothing happened: of 1 and 2, either may."""
    if not could_be_flag(column) or (column.distinct < 0).any():
        return None
    if column.levels is None and names.has_word(column.name, _NAMES_NO_EVENT):
        return None
    no_event = [code for code in column.codes if NO_EVENT.fullmatch(fold(code))]
    events = [code for code in column.codes if code not in no_event]
    if events and (len(no_event) == 1 or column.codes == ["1"]):
        return Flag(column, no_event, events)
    return None
