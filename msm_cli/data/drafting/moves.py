"""Which of the moves seen between two visits were probably several."""

from itertools import pairwise

from msm_cli.data.drafting.histories import StateCodes

Move = tuple[str, str]


def indirect_moves(codes: StateCodes) -> dict[Move, str]:
    """The moves to leave out, each with a state through which it may have gone.

    On an ordered scale, these are the leaps over a grade. Elsewhere they are those that two commoner moves explain.
    A move between neighbours always stays, and so does a death.
    """
    moves = codes.moves
    scale = [code for code in codes.scale if code not in codes.deaths]
    routes = {move: _route(scale, move) for move in moves if set(move) <= set(scale)}
    leaps = {move: route for move, route in routes.items() if len(route) > 2}
    steps = {move: [moves[step] for step in pairwise(route)] for move, route in leaps.items()}
    is_ordered = all(moves[move] <= max(steps[move]) for move in leaps)

    indirect = {}
    for move, count in moves.items():
        source, target = move
        if move in leaps and is_ordered:
            if all(steps[move]):
                indirect[move] = leaps[move][1]
            continue
        are_neighbours = move in routes and move not in leaps
        if are_neighbours or target in codes.absorbing:
            continue
        between = [state for state in codes.states if min(moves[source, state], moves[state, target]) > count]
        if between:
            indirect[move] = between[0]
    return indirect


def _route(scale: list[str], move: Move) -> list[str]:
    """Every grade from the first state of a move to the second."""
    start, end = map(scale.index, move)
    return scale[start : end + 1] if start < end else scale[end : start + 1][::-1]
