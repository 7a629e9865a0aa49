"""The figures of a report: planned, then computed and drawn on all cores. One that fails leaves its reason."""

import base64
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from itertools import count

import pandas as pd

from msm_cli.errors import InputError
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.parcels import also_in_workers
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.report.page_tables import PageTable, page_table
from msm_cli.report.plots import canvas
from msm_cli.report.plots.canvas import Chart


@dataclass(frozen=True)
class ExhibitContent:
    """A figure that is computed but not yet drawn, with what stands beside it."""

    chart: Chart
    cautions: Sequence[str] = ()
    tables: Sequence[tuple[str, pd.DataFrame]] = ()  # titled, to be shown with it


@dataclass(frozen=True)
class ExhibitPlan:
    """A figure that is yet to be computed. Its title is for saying that it could not be."""

    section: str  # of the page
    title: str
    make: Callable[[], ExhibitContent]


@dataclass(frozen=True)
class Exhibit:
    """A figure as the page shows it, or the reason why there is none."""

    section: str
    title: str
    name: str = ""  # of its files
    files: dict[str, str] = field(default_factory=dict)  # in base64, which suits both the page and a worker's answer
    cautions: Sequence[str] = ()
    tables: Sequence[PageTable] = ()
    reason: str = ""  # why there is no figure
    is_fault: bool = False  # the reason lies with msm, not with the model

    def contents(self) -> dict[str, bytes]:
        """Each of its files, by name."""
        return {name: base64.b64decode(text) for name, text in self.files.items()}


def exhibits(plans: Sequence[ExhibitPlan], jobs: int | None) -> list[Exhibit]:
    with also_in_workers(_ready_to_draw):
        answers = run_tasks(lambda number: asdict(_exhibit(plans[number])), len(plans), Workers(jobs), "Figures", "")
    return _with_distinct_names([Exhibit(**answer) for answer in answers])


@contextmanager
def _ready_to_draw() -> Iterator[None]:
    """A worker imports matplotlib before it takes a figure. One that has done so draws while the caller imports it."""
    canvas.settings()
    yield


def _with_distinct_names(figures: list[Exhibit]) -> list[Exhibit]:
    """Windows and macOS take `occupancy_Men` and `occupancy_men` for one file, so the later gains `_2`."""
    wanted = {_as_systems_compare(figure.name) for figure in figures}
    taken: set[str] = set()
    distinct = []
    for figure in figures:
        name = figure.name
        if figure.files and _as_systems_compare(name) in taken:
            numbered = (f"{figure.name}_{number}" for number in count(2))
            name = next(other for other in numbered if _as_systems_compare(other) not in wanted | taken)
        taken.add(_as_systems_compare(name))
        files = {name + file.removeprefix(figure.name): content for file, content in figure.files.items()}
        distinct.append(replace(figure, name=name, files=files))
    return distinct


def _as_systems_compare(name: str) -> str:
    """Without regard to case, or to how an accent is coded."""
    return unicodedata.normalize("NFD", name).casefold()


def _exhibit(plan: ExhibitPlan) -> Exhibit:
    canvas.settings()  # so that matplotlib is imported quietly, and not by the plan
    try:
        content = plan.make()
        files = {name: base64.b64encode(file).decode() for name, file in content.chart.files().items()}
        tables = [page_table(title, table) for title, table in content.tables]
    except Exception as error:
        return Exhibit(plan.section, plan.title, reason=fault_text(error), is_fault=not isinstance(error, InputError))
    chart = content.chart
    return Exhibit(plan.section, chart.title, chart.name, files, content.cautions, tables)
