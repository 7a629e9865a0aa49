"""The states as boxes and the transitions as arrows, with the counts of what was seen."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.report import canvas
from msm_cli.report.canvas import GREY, SMALL, Chart, look
from msm_cli.spec.graph import StateGraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "States and transitions"
NOTE = "Numbers count successive pairs of recorded states: on an arrow, that move; in a box, the same state twice."
MOST_IN_A_ROW = 4
HALF_WIDTH = 3.45  # inches, as is everything here


def diagram_chart(graph: StateGraph, state_table: pd.DataFrame) -> Chart:
    seen = state_table.set_index(state_table.columns[0])
    counts = seen.reindex(index=graph.states, columns=graph.states, fill_value=0).to_numpy()
    pairs = [*graph.moves, *((state, state) for state in graph.members(graph.living))]
    rows = [(graph.states[source], graph.states[target], counts[source, target]) for source, target in pairs]
    table = pd.DataFrame(rows, columns=["from_state", "to_state", "count"])
    others = int(seen.to_numpy().sum() - table["count"].sum())
    rest = f" A further {others:,} pairs match no arrow, as when a state is skipped, censored or missing."
    return Chart("states", TITLE, table, lambda: _draw(graph, counts, NOTE + rest * bool(others)))


def _places(graph: StateGraph) -> tuple[Floats, float, bool]:
    """Each state's centre, the widest that a name may be, and whether the living stand in a row."""
    living, absorbing = graph.members(graph.living), graph.members(graph.absorbing)
    places, longest = np.zeros((len(graph.states), 2)), max(len(living), len(absorbing))
    if longest <= MOST_IN_A_ROW:
        for height, states in ((0.0, living), (-1.5, absorbing)):
            places[states, 0] = (np.arange(len(states)) - (len(states) - 1) / 2) * min(3.2, 5.7 / max(longest - 1, 1))
            places[states, 1] = height
        return places, (1.8, 1.8, 1.3, 0.85)[longest - 1], True
    ring = living if len(absorbing) == 1 else living + absorbing  # a single absorbing state is the hub
    angles = math.pi - 2 * math.pi * np.arange(len(ring)) / len(ring) - math.pi / len(ring)
    places[ring] = np.column_stack([2.85 * np.cos(angles), max(1.9, 0.27 * len(ring)) * np.sin(angles)])
    return places, 0.9, False


def _route(graph: StateGraph, places: Floats, in_row: bool, source: int, target: int) -> Floats:
    """Points along an arrow from centre to centre. It arches over states in its way, and keeps left of its reverse."""
    start, end, share = places[source], places[target], np.linspace(0, 1, 200)[:, None]
    left = np.array([start[1] - end[1], end[0] - start[0]]) / np.linalg.norm(end - start)
    route = start + share * (end - start)
    if in_row and start[1] == end[1] and (skipped := abs(_rank(graph, target) - _rank(graph, source)) - 1):
        return route + 4 * share * (1 - share) * [0, 0.35 + 0.35 * skipped + 0.22 * (target < source)]
    return route + 0.1 * left * ((target, source) in graph.moves)


def _rank(graph: StateGraph, state: int) -> int:
    return graph.members(graph.living).index(state)


def _draw(graph: StateGraph, counts: Floats, note: str) -> "Figure":
    places, room, in_row = _places(graph)
    names = [canvas.wrapped(name, room) for name in graph.states]
    stays = [f"{counts[state, state]:,}" * (graph.living >> state & 1) for state in range(len(names))]
    widths = [max(0.5, *map(canvas.text_width, texts)) + 0.24 for texts in zip(names, stays, strict=True)]
    halves = np.column_stack([widths, [0.15 * name.count("\n") + 0.48 for name in names]]) / 2
    routes = [_route(graph, places, in_row, *move) for move in graph.moves]
    heights = np.vstack([places - halves, places + halves, *routes])[:, 1]
    low, high = heights.min() - 0.1, heights.max() + 0.12
    figure, (axes,) = canvas.panels(TITLE, [""], note=note, height=high - low, left=0.05, right=0.05, below=0)
    axes.set(xlim=(-HALF_WIDTH, HALF_WIDTH), ylim=(low, high))
    axes.set_axis_off()
    for state, (name, stay) in enumerate(zip(names, stays, strict=True)):
        _box(axes, places[state], halves[state], name, stay, look(state)["color"])
    routes = [
        route[np.all([(abs(route - places[state]) > halves[state] + 0.04).any(axis=1) for state in move], axis=0)]
        for route, move in zip(routes, graph.moves, strict=True)
    ]
    taken = list(places)
    for number, (route, move) in enumerate(zip(routes, graph.moves, strict=True)):
        if len(route) > 1:
            others = np.vstack([places, *routes[:number], *routes[number + 1 :]])[::2]
            taken.append(_clearest(route, np.array(taken), others))
            _arrow(axes, route, taken[-1], f"{counts[move]:,}")
    return figure


def _clearest(route: Floats, labels: Floats, arrows: Floats) -> Floats:
    """Where to write on an arrow: near its middle, but off other labels and other arrows."""
    shares = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.18])
    spots = route[(shares * len(route)).astype(int)]

    def clearance(points: Floats, enough: float) -> Floats:
        return np.linalg.norm((spots[:, None] - points) / [1.8, 1], axis=2).min(axis=1).clip(max=enough)

    return spots[np.argmax(2 * clearance(labels, 0.19) + clearance(arrows, 0.1))]


def _box(axes: Any, centre: Floats, half: Floats, name: str, count: str, colour: str) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import FancyBboxPatch

    tint = tuple(0.88 + 0.12 * part for part in to_rgb(colour))
    corner, shape = tuple(centre - half), "round,pad=0,rounding_size=0.07"
    axes.add_artist(
        FancyBboxPatch(corner, 2 * half[0], 2 * half[1], boxstyle=shape, fc=tint, ec=colour, lw=1.2, zorder=3)
    )
    axes.text(centre[0], centre[1] + 0.07 * bool(count), name, ha="center", va="center", zorder=4)
    axes.text(centre[0], centre[1] - half[1] + 0.08, count, size=SMALL, color=GREY, ha="center", zorder=4)


def _arrow(axes: Any, route: Floats, spot: Floats, count: str) -> None:
    from matplotlib.patches import Polygon

    along = (route[-1] - route[-2]) / np.linalg.norm(route[-1] - route[-2])
    base, across = route[-1] - 0.1 * along, 0.035 * along[::-1] * [1, -1]
    axes.plot(*route[np.linalg.norm(route - route[-1], axis=1) > 0.05].T, color=GREY, linewidth=1)
    axes.add_artist(Polygon([route[-1], base + across, base - across], color=GREY, linewidth=0.5))
    axes.text(*spot, count, size=SMALL, ha="center", va="center", bbox={"fc": "white", "lw": 0, "pad": 1}, zorder=5)
