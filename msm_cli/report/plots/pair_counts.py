"""The numbers on the state diagram. A 0 is written only for a move that the records could have shown."""

from dataclasses import dataclass
from itertools import product

import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.spec.schema import Spec

NOTE = "Numbers count successive pairs of recorded states: on an arrow, that move; in a box, the same state twice."
NOTE_WITHOUT_NUMBERS = "No move can be counted, since the records do not show these states."


@dataclass(frozen=True)
class PairCounts:
    table: pd.DataFrame  # from_state, to_state, count
    texts: dict[tuple[int, int], str]  # for each move, and each stay in a living state
    note: str


def pair_counts(spec: Spec, state_table: pd.DataFrame) -> PairCounts:
    graph = spec.graph
    seen = state_table.set_index(state_table.columns[0]).rename(index=str, columns=str)
    counts = {(earlier, later): int(seen.loc[earlier, later]) for earlier, later in product(seen.index, seen.columns)}
    recorded = {*seen.index, *seen.columns}
    # A code that allows every living state says only that the subject is alive.
    sets = {
        code: states
        for code, states in spec.data.censored.items()
        if code in recorded and graph.living & ~graph.mask(states)
    }

    def records_of(state: str) -> list[str]:
        return [state, *(code for code, states in sets.items() if state in states)]

    rows = []
    texts = {}
    counted = set()
    for move in [*graph.moves, *((state, state) for state in graph.members(graph.living))]:
        source, target = (graph.states[state] for state in move)
        count = counts.get((source, target), 0)
        # The same code twice tells a move within its set from a stay no more than a blank would.
        with_sets = [
            (a, b) for a, b in product(records_of(source), records_of(target)) if a != b and sets.keys() & {a, b}
        ]
        in_sets = sum(counts.get(pair, 0) for pair in with_sets)
        rows.append((source, target, count))
        counted.add((source, target))
        if in_sets and not count:
            texts[move] = f"[{in_sets:,}]"
            counted.update(with_sets)
        else:
            texts[move] = f"{count:,}" if {source, target} <= recorded else ""

    table = pd.DataFrame(rows, columns=["from_state", "to_state", "count"])
    if not any(texts.values()):
        return PairCounts(table, texts, NOTE_WITHOUT_NUMBERS)

    unmatched = sum(count for pair, count in counts.items() if pair not in counted)
    note = NOTE
    if any(text.startswith("[") for text in texts.values()):
        names = DisplayNames.of(spec)
        described = "; ".join(" or ".join(map(names.state, states)) for states in sets.values())
        note += f" In brackets are pairs with a record of a set of states ({described}), which arrows may share."
    if "" in texts.values():
        note += " There is no number where the records cannot show one."
    if unmatched:
        note += f" A further {unmatched:,} pairs match no arrow, as when a state is skipped, censored or missing."
    return PairCounts(table, texts, note)
