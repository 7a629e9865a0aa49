"""Checks of states, their codes, the transitions between them, and every key that names a state."""

from collections.abc import Collection, Iterable, Iterator

from msm_cli.spec.document import KeyPath, Problem
from msm_cli.spec.labels import ALIVE, ANY, ARROW, ends
from msm_cli.spec.resolve import event_label, living_states
from msm_cli.spec.top_level import WrittenSpec
from msm_cli.spelling import code_key, fold
from msm_cli.wording import listed, shown, suggestion

RESERVED = (ANY, ALIVE, "total", "marginal")  # they stand for several states, in specs or in tables of results


def state_problems(spec: WrittenSpec) -> Iterator[Problem]:
    yield from _code_problems(spec)
    graph_is_sound = True
    for problem in _graph_problems(spec):
        graph_is_sound = False
        yield problem
    # Otherwise one misspelt state would set off a string of errors.
    if graph_is_sound:
        yield from _unconnected(spec)
        yield from _exact_entry_problems(spec)
        yield from _stopping_problems(spec)
        yield from _censored_problems(spec)
        yield from _event_problems(spec)
        yield from _initial_state_problems(spec)
        yield from _record_problems(spec)


def _unknown(path: KeyPath, names: Iterable[str], states: Collection[str]) -> Iterator[Problem]:
    for name in names:
        if name not in states:
            yield Problem(path, f"{shown(name)} is not one of the states. {suggestion(name, states)}")


def _graph_problems(spec: WrittenSpec) -> Iterator[Problem]:
    for state in spec.states:
        if state in RESERVED:
            yield Problem(("states", state), f"The names {listed(RESERVED)} are reserved. Write 'another_name: code'.")
        elif ARROW.search(state) or not state or not state.isprintable():
            yield Problem(("states", state), "A state's name must be one line of text, with no arrow in it.")
    for label in spec.transitions:
        path = ("transitions", label)
        states = ends(label)
        if len(states) != 2 or not all(states):
            yield Problem(path, "Write each transition as 'from -> to', with one arrow.")
        elif len(set(states)) == 1:
            yield Problem(path, "A transition must lead to another state. Staying is always possible.")
        else:
            yield from _unknown(path, states, spec.states)


def _unconnected(spec: WrittenSpec) -> Iterator[Problem]:
    connected = {state for label in spec.transitions for state in ends(label)}
    for state in spec.states:
        if state not in connected:
            yield Problem(("states", state), "No transition leads to or from this state. Add one, or remove the state.")


def _code_problems(spec: WrittenSpec) -> Iterator[Problem]:
    """Codes are told apart as the data's are: 1, 01 and 1.0 are one code, and so are a and A."""
    first_uses: dict[str | float, tuple[KeyPath, str]] = {}
    for path, code in _codes(spec):
        first_path, first_spelling = first_uses.setdefault(code_key(code), (path, code))
        if first_path == path:
            continue
        message = f"The code {shown(code)} already has a meaning, under {'.'.join(map(str, first_path))}."
        if first_spelling != code:
            message += f" It is read as {shown(first_spelling)} is, since codes match in any case, and as numbers."
        yield Problem(path, message)
    if not any(spec.states.values()) and not spec.outcomes:
        yield Problem(("states",), "No state has a code. Write 'name: code', or list the names: [well, ill, dead].")


def _codes(spec: WrittenSpec) -> Iterator[tuple[KeyPath, str]]:
    """Each value of the state column that the spec gives a meaning, and where it does."""
    for state, codes in spec.states.items():
        for code in codes:
            yield ("states", state), code
    for code in spec.data.censored:
        yield ("data", "censored", code), code
    for code in spec.missing.codes:
        yield ("missing", "codes"), code
    for code in _blanks_of_state_column(spec):
        # A missing state and a blank one are the same thing, so those two may share a code.
        if code_key(code) not in map(code_key, spec.missing.codes):
            yield ("data", "na"), code


def _blanks_of_state_column(spec: WrittenSpec) -> tuple[str, ...]:
    if not isinstance(spec.data.na, dict):
        return spec.data.na or ()
    for column, blanks in spec.data.na.items():
        if fold(column) == fold(spec.data.state):
            return blanks
    return ()


def _exact_entry_problems(spec: WrittenSpec) -> Iterator[Problem]:
    data = spec.data
    path = ("data", "exact_entry")
    living = living_states(spec)
    absorbing = [state for state in spec.states if state not in living]
    if absorbing and not data.given("exact_entry"):
        yield Problem(
            path,
            f"This key is required when a state is absorbing. Write 'exact_entry: [{listed(absorbing)}]' under 'data' "
            "if the time of entry is known exactly, as dates of death are, or 'exact_entry: []' if it is only known "
            "to lie between two rows.",
        )
    yield from _unknown(path, data.exact_entry, spec.states)
    entered = {target for _, target in map(ends, spec.transitions)}
    for state in data.exact_entry:
        if state in spec.states and state not in entered:
            yield Problem(path, f"No transition leads to {shown(state)}, so it is never entered.")
    if data.undated and not data.exact_entry:
        yield Problem(("data", "undated"), "This has no effect unless 'exact_entry' lists a state.")


def _stopping_problems(spec: WrittenSpec) -> Iterator[Problem]:
    data = spec.data
    path = ("data", "visits_stop_in")
    yield from _unknown(path, data.visits_stop_in, spec.states)
    for state in data.visits_stop_in:
        if state in spec.states and state not in living_states(spec):
            yield Problem(path, f"{shown(state)} is absorbing, so visits end there anyway. Remove it.")
    if data.visits_stop_in and data.continuous and not data.continuous.all_names:
        yield Problem(path, "This has no effect when 'continuous' says that every move is seen. Remove it.")


def _censored_problems(spec: WrittenSpec) -> Iterator[Problem]:
    for code, names in spec.data.censored.items():
        yield from _unknown(("data", "censored", code), names, [*spec.states, ALIVE])


def _event_problems(spec: WrittenSpec) -> Iterator[Problem]:
    known = [*spec.states, *spec.data.censored]
    seen = set()
    for name in spec.data.events:
        path = ("data", "events", name)
        label = event_label(name, spec)
        if label not in known:
            yield Problem(path, f"{shown(name)} is neither a state nor a censored code. {suggestion(name, known)}")
        elif label in seen:
            yield Problem(path, f"The state {shown(label)} already has a column of times.")
        seen.add(label)


def _not_living(path: KeyPath, names: Collection[str], spec: WrittenSpec) -> Iterator[Problem]:
    yield from _unknown(path, names, spec.states)
    living = living_states(spec)
    for name in names:
        if name in spec.states and name not in living:
            yield Problem(path, f"{shown(name)} is absorbing. Only states that can be left belong here.")


def _initial_state_problems(spec: WrittenSpec) -> Iterator[Problem]:
    block = spec.initial_state
    if block is None:
        return
    yield from _not_living(("initial_state", "states"), block.states or (), spec)
    if block.known_shares is not None:
        yield from _not_living(("initial_state", "shares"), block.shares or (), spec)
        if block.shares is not None and block.states:
            yield Problem(("initial_state", "states"), "'shares' already names the first states. Remove this.")
        for key in ("covariates", "reference", "values"):
            if getattr(block, key):
                yield Problem(("initial_state", key), "This has no effect when the first states are known. Remove it.")
        return
    if len(block.states or living_states(spec)) < 2:
        yield Problem(("initial_state", "states"), "A model for the first state needs at least two living states.")
    if block.reference is not None:
        yield from _not_living(("initial_state", "reference"), [block.reference], spec)
        if block.states and block.reference in spec.states and block.reference not in block.states:
            yield Problem(("initial_state", "reference"), f"The reference must be one of: {listed(block.states)}.")


def _record_problems(spec: WrittenSpec) -> Iterator[Problem]:
    for state in spec.missing.states:
        yield from _not_living(("missing", "states", state), [state], spec)
    if spec.misclassification is None:
        return
    for state, records in spec.misclassification.states.items():
        path = ("misclassification", "states", state)
        yield from _not_living(path, [state, *records], spec)
        if state in records:
            yield Problem(path, f"List only the wrong records: {shown(state)} can always be recorded as itself.")
        for name in (state, *records):
            if spec.states.get(name) == ():
                yield Problem(path, f"{shown(name)} has no code in the data, so it cannot be recorded.")
