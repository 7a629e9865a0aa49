"""The states as boxes and the transitions as arrows, with the counts of what was seen. Every length is in inches."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.model.display_names import DisplayNames
from msm_cli.report.plots.canvas import GREY, SMALL, Chart, colour
from msm_cli.report.plots.lettering import text_width, wrapped
from msm_cli.report.plots.pair_counts import PairCounts, pair_counts
from msm_cli.report.plots.panels import panel_figure
from msm_cli.spec.graph import StateGraph
from msm_cli.spec.schema import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "States and transitions"
HALF_WIDTH = 3.45
MOST_IN_A_ROW = 4  # more states than this stand in a ring
NAME_WIDTH_IN_A_ROW = {1: 1.8, 2: 1.8, 3: 1.3, 4: 0.85}  # by the number of states in the longer row
NAME_WIDTH_IN_A_RING = 0.9
BETWEEN_ROWS = 1.5
BOX_TO_ARROW = 0.04
POINTS_ON_AN_ARROW = 200
LABEL_SHARES = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.18])  # of the way along an arrow, the best first
LABEL_SHAPE = [1.8, 1]  # a label is wider than it is high


@dataclass(frozen=True)
class _Arrangement:
    centres: Floats  # [state, x or y]
    name_width: float
    in_rows: bool  # the living above the absorbing; or else in a ring


@dataclass(frozen=True)
class _Box:
    centre: Floats  # [x or y]
    half_size: Floats  # [x or y]
    name: str
    count: str

    def is_clear_of(self, points: Floats) -> Bools:
        return np.any(abs(points - self.centre) > self.half_size + BOX_TO_ARROW, axis=1)


def diagram_chart(spec: Spec, state_table: pd.DataFrame) -> Chart:
    counts = pair_counts(spec, state_table)
    return Chart("states", TITLE, counts.table, lambda: _draw(spec, counts))


def _draw(spec: Spec, counts: PairCounts) -> "Figure":
    graph = spec.graph
    names = DisplayNames.of(spec)
    arrangement = _arrange(graph)
    boxes = [
        _box(names.state(name), counts.texts.get((state, state), ""), arrangement, state)
        for state, name in enumerate(graph.states)
    ]
    routes = [_route(graph, arrangement, source, target) for source, target in graph.moves]

    corners = [box.centre + side * box.half_size for box in boxes for side in (-1, 1)]
    _, heights = np.vstack([*corners, *routes]).T
    low = heights.min() - 0.1
    high = heights.max() + 0.12
    figure, (axes,) = panel_figure(TITLE, [""], note=counts.note, height=high - low, left=0.05, right=0.05, below=0)
    axes.set(xlim=(-HALF_WIDTH, HALF_WIDTH), ylim=(low, high))
    axes.set_axis_off()
    for state, box in enumerate(boxes):
        _draw_box(axes, box, colour(state))

    arrows = [
        route[boxes[source].is_clear_of(route) & boxes[target].is_clear_of(route)]
        for route, (source, target) in zip(routes, graph.moves, strict=True)
    ]
    written_at = list(arrangement.centres)
    for number, (arrow, move) in enumerate(zip(arrows, graph.moves, strict=True)):
        if len(arrow) > 1:
            obstacles = np.vstack([arrangement.centres, *arrows[:number], *arrows[number + 1 :]])
            spot = _clearest_spot(arrow, np.array(written_at), obstacles[::2])
            written_at.append(spot)
            _draw_arrow(axes, arrow, spot, counts.texts[move])
    return figure


def _arrange(graph: StateGraph) -> _Arrangement:
    living = graph.members(graph.living)
    absorbing = graph.members(graph.absorbing)
    x = np.zeros(len(graph.states))
    y = np.zeros(len(graph.states))
    longer_row = max(len(living), len(absorbing))
    if longer_row <= MOST_IN_A_ROW:
        spacing = min(3.2, 5.7 / max(longer_row - 1, 1))
        for row in (living, absorbing):
            x[row] = (np.arange(len(row)) - (len(row) - 1) / 2) * spacing
        y[absorbing] = -BETWEEN_ROWS
        return _Arrangement(np.column_stack([x, y]), NAME_WIDTH_IN_A_ROW[longer_row], in_rows=True)

    ring = living if len(absorbing) == 1 else living + absorbing  # a single absorbing state is the hub
    angles = math.pi - 2 * math.pi * np.arange(len(ring)) / len(ring) - math.pi / len(ring)  # clockwise from the left
    x[ring] = 2.85 * np.cos(angles)
    y[ring] = max(1.9, 0.27 * len(ring)) * np.sin(angles)
    return _Arrangement(np.column_stack([x, y]), NAME_WIDTH_IN_A_RING, in_rows=False)


def _box(label: str, count: str, arrangement: _Arrangement, state: int) -> _Box:
    name = wrapped(label, arrangement.name_width)
    width = max(0.5, text_width(name), text_width(count)) + 0.24
    height = 0.15 * name.count("\n") + 0.48
    return _Box(arrangement.centres[state], np.array([width, height]) / 2, name, count)


def _route(graph: StateGraph, arrangement: _Arrangement, source: int, target: int) -> Floats:
    """[point, x or y] from centre to centre. It arches over states in its way, and keeps left of its reverse."""
    start = arrangement.centres[source]
    end = arrangement.centres[target]
    share = np.linspace(0, 1, POINTS_ON_AN_ARROW)[:, None]
    straight = start + share * (end - start)

    living = graph.members(graph.living)
    if arrangement.in_rows and target in living:
        skipped = abs(living.index(target) - living.index(source)) - 1
        if skipped:
            rise = 0.35 + 0.35 * skipped
            if target < source:
                rise += 0.22  # clear of the arch that goes forwards
            return straight + 4 * share * (1 - share) * [0, rise]
    if (target, source) in graph.moves:
        across, up = end - start
        leftwards = np.array([-up, across]) / np.linalg.norm(end - start)
        return straight + 0.1 * leftwards
    return straight


def _clearest_spot(arrow: Floats, labels: Floats, other_arrows: Floats) -> Floats:
    """Where to write on an arrow: near its middle, but off other labels and other arrows. All are [point, x or y]."""
    spots = arrow[(LABEL_SHARES * len(arrow)).astype(int)]

    def clearance(points: Floats, enough: float) -> Floats:
        distances = np.linalg.norm((spots[:, None] - points) / LABEL_SHAPE, axis=2)
        return distances.min(axis=1).clip(max=enough)

    return spots[np.argmax(2 * clearance(labels, enough=0.19) + clearance(other_arrows, enough=0.1))]


def _draw_box(axes: Any, box: _Box, edge: str) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import FancyBboxPatch

    x, y = box.centre
    left, bottom = box.centre - box.half_size
    width, height = 2 * box.half_size
    tint = tuple(0.88 + 0.12 * channel for channel in to_rgb(edge))
    shape = "round,pad=0,rounding_size=0.07"
    axes.add_artist(FancyBboxPatch((left, bottom), width, height, boxstyle=shape, fc=tint, ec=edge, lw=1.2, zorder=3))
    axes.text(x, y + 0.07 if box.count else y, box.name, ha="center", va="center", zorder=4)
    axes.text(x, bottom + 0.08, box.count, size=SMALL, color=GREY, ha="center", zorder=4)


def _draw_arrow(axes: Any, arrow: Floats, spot: Floats, count: str) -> None:
    from matplotlib.patches import Polygon

    tip = arrow[-1]
    last_step = tip - arrow[-2]
    along = last_step / np.linalg.norm(last_step)
    base = tip - 0.1 * along
    sideways = 0.035 * along[::-1] * [1, -1]
    shaft = arrow[np.linalg.norm(arrow - tip, axis=1) > 0.05]  # stops short, to leave the tip sharp
    axes.plot(*shaft.T, color=GREY, linewidth=1)
    axes.add_artist(Polygon([tip, base + sideways, base - sideways], color=GREY, linewidth=0.5))
    axes.text(*spot, count, size=SMALL, ha="center", va="center", bbox={"fc": "white", "lw": 0, "pad": 1}, zorder=5)
