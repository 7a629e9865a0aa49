"""Which columns of a wide file belong to which wave."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from msm_cli.data.file_columns import find_column
from msm_cli.data.files.raw_table import Table, number_text
from msm_cli.data.findings import Findings
from msm_cli.data.needs import Needs
from msm_cli.spec.layout_blocks import PLACEHOLDER, WAVE
from msm_cli.spelling import fold
from msm_cli.wording import listed, nearest, shown

_NUMBER = re.compile(r"[0-9]+(\.[0-9]+)?")
_USUAL_WAVES = (*range(21), *range(1950, 2051))  # only to recognise the header: any wave can be read
_NOT_FOUND = "columns that cannot be found"

Positions = dict[str, int]  # of a new column's cells in the file, by wave


@dataclass(frozen=True)
class Waves:
    names: list[str]  # in order
    positions: dict[str, Positions]  # by new column

    @property
    def are_numbers(self) -> bool:
        return all(map(_is_number, self.names))


def likely_headers(wide: Mapping[str, str | tuple[str | None, ...]]) -> list[str]:
    headers = []
    for columns in wide.values():
        if isinstance(columns, tuple):
            headers += [column for column in columns if column]
        elif columns != PLACEHOLDER:  # a bare number is as likely to be a cell
            headers += [columns.replace(PLACEHOLDER, str(wave)) for wave in _USUAL_WAVES]
    return headers


def find_waves(table: Table, needs: Needs, findings: Findings) -> Waves:
    wide = needs.spec.data.wide or {}
    patterns = {name: pattern for name, pattern in wide.items() if isinstance(pattern, str)}
    matches = _matches(table, patterns, findings)
    names = _chosen_waves(table, needs, patterns, matches, findings)
    positions = {name: {wave: found[wave] for wave in names if wave in found} for name, found in matches.items()}
    for name, pattern in patterns.items():
        if not positions[name]:
            findings.problem(_NOT_FOUND, [_nothing_matches(table, name, pattern)])

    for name, columns in wide.items():
        if isinstance(columns, str):
            continue
        if not patterns:
            names = [str(number) for number in range(1, len(columns) + 1)]
        if len(columns) == len(names):
            positions[name] = _listed_positions(table, name, dict(zip(names, columns, strict=True)), findings)
        elif names:
            message = (
                f"{table.name} has {len(names)} waves ({listed(names)}), but data.wide.{name} lists {len(columns)}. "
                "Give it an entry for every wave, with null where a wave lacks the column."
            )
            findings.problem("lists of another length than the waves", [message])
    return Waves(names, positions)


def _is_number(wave: str) -> bool:
    return bool(_NUMBER.fullmatch(wave))


def _matches(table: Table, patterns: dict[str, str], findings: Findings) -> dict[str, Positions]:
    """A column that fits several patterns, as r1iadl does r{wave}adl and r{wave}iadl, goes to the closest fit."""
    forms = {}
    for name, pattern in patterns.items():
        before, after = fold(pattern).split(PLACEHOLDER)
        forms[name] = re.compile(f"{re.escape(before)}(.+){re.escape(after)}")
    matches: dict[str, Positions] = {name: {} for name in patterns}
    for position, header in enumerate(table.headers):
        folded = fold(header)
        fits = {name: form.fullmatch(folded) for name, form in forms.items()}
        texts = {name: fit[1].strip() for name, fit in fits.items() if fit}
        for name, text in texts.items():
            if len(text) > min(map(len, texts.values())):
                continue
            wave = number_text(float(text)) if _is_number(text) else text
            earlier = matches[name].setdefault(wave, position)
            if earlier != position:
                message = (
                    f"{table.name}: {shown(table.headers[earlier])} (column {earlier + 1}) and {shown(header)} (column "
                    f"{position + 1}) are both wave {wave} of data.wide.{name}. Rename one, or list the columns."
                )
                findings.problem("waves that come twice", [message])
    return matches


def _chosen_waves(
    table: Table, needs: Needs, patterns: dict[str, str], matches: dict[str, Positions], findings: Findings
) -> list[str]:
    """Numbers always are waves. Other text may be chance, as `_died` is when age{wave} meets age_died."""
    n_patterns = Counter(wave for found in matches.values() for wave in found)
    has_numbers = any(map(_is_number, n_patterns))
    quoted = set(map(fold, needs.quoted_levels.get(WAVE, ())))
    used_otherwise = set(map(fold, needs.required))

    first_position: dict[str, int] = {}
    doubtful = []
    for name, found in matches.items():
        for wave, position in found.items():
            is_shared = n_patterns[wave] > 1
            is_free = fold(table.headers[position]) not in used_otherwise
            if _is_number(wave) or wave in quoted:
                is_wave = True
            elif has_numbers:  # r1sage and r1sadl are more likely a spouse's than wave 1s
                is_wave = is_shared and not any(map(str.isdigit, wave))
            else:
                is_wave = is_shared or is_free
            if is_wave:
                first_position.setdefault(wave, position)
            elif is_free and (is_shared or _could_be_a_wave_of_states(needs, name, patterns[name], wave)):
                doubtful.append(table.headers[position])
    if doubtful:
        findings.warn(
            "columns_not_waves",
            f"Some columns fit a pattern of data.wide, but are left out, since the other waves are numbers: "
            f"{listed(doubtful)}. If they are waves, list each wave's column instead of the pattern.",
        )
    if all(map(_is_number, first_position)):
        return sorted(first_position, key=float)
    return sorted(first_position, key=first_position.__getitem__)


def _could_be_a_wave_of_states(needs: Needs, name: str, pattern: str, wave: str) -> bool:
    """As state_base could for state_{wave}, but not year for y{wave}."""
    before, after = pattern.split(PLACEHOLDER)
    stands_apart = pattern != PLACEHOLDER and not before[-1:].isalnum() and not after[:1].isalnum()
    return stands_apart and wave.isalnum() and name in needs.columns([needs.spec.data.state])


def _nothing_matches(table: Table, name: str, pattern: str) -> str:
    headers = [header for header in table.headers if header]
    sentences = [f"{table.name} has no column that fits {shown(pattern)} (for data.wide.{name})."]
    near = nearest(pattern.replace(PLACEHOLDER, "1"), headers)
    if near is not None:
        sentences.append(f"The nearest is {shown(near)}.")
    sentences.append(f"Its columns are: {listed(headers)}. Write {PLACEHOLDER} where their names differ by wave.")
    return " ".join(sentences)


def _listed_positions(table: Table, name: str, columns: dict[str, str | None], findings: Findings) -> Positions:
    positions = {}
    for wave, column in columns.items():
        position = find_column(table, column, f"data.wide.{name}", findings) if column else None
        if position is not None:
            positions[wave] = position
    return positions
