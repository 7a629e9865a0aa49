"""A tidy table with what a reader must know of it: its title, its notes and its display names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from msm_cli.estimate.uncertainty.intervals import interval_method
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.fitted import Fitted
from msm_cli.predict.mix_notes import hides_mix
from msm_cli.report.labels import level_text, time_label
from msm_cli.spec.presentation import Label

ATTRIBUTE = "msm"  # the key in a frame's `attrs`
WARNING = "Warning: "  # how those cautions begin that repeat a warning


@dataclass(frozen=True)
class Section:
    title: str
    frame: pd.DataFrame  # with plain names
    names: DisplayNames = field(default_factory=DisplayNames)
    intervals: str = ""  # what they are, as a sentence
    cautions: tuple[str, ...] = ()
    mix_notes: tuple[str, ...] = ()  # the starting mixes, for wherever `start_share` does not show them
    time_heading: str = "Time"
    are_cycles: bool = False  # a transition matrix for each cycle
    has_states_across: bool = False  # its later columns are named after states
    decimals: int | None = None  # those that are customary for its estimates, if any are
    across: str | None = None  # the column whose values head a wide table, if not the usual one
    order: tuple[str, ...] = ()  # of the columns of a wide table, by plain name, if not as they come
    # Makes the rows of a wide table, if they are not those of `frame`.
    to_pivot: Callable[[DisplayNames], pd.DataFrame] | None = None

    @property
    def hidden_mixes(self) -> tuple[str, ...]:
        """The notes that a long table needs, if it has not the rows that would show the mix."""
        return self.mix_notes if self.mix_notes and hides_mix(self.frame) else ()

    def without_warnings(self) -> "Section":
        return replace(self, cautions=tuple(note for note in self.cautions if not note.startswith(WARNING)))


def described(
    table: pd.DataFrame,
    fitted: Fitted,
    title: str,
    are_cycles: bool = False,
    decimals: int | None = None,
    notes: Sequence[str] = (),
) -> pd.DataFrame:
    """A prediction, whose `attrs` now say what it is. They are plain JSON, since pandas saves them in Parquet files."""
    table.attrs[ATTRIBUTE] = table.attrs.get(ATTRIBUTE, {}) | {
        "title": title,
        "labels": {name: label.model_dump(exclude_none=True) for name, label in fitted.spec.labels.items()},
        "intervals": prediction_intervals(fitted),
        "cautions": [*notes, *cautions_of(fitted)],
        "time_heading": time_label(fitted.spec),
        "are_cycles": are_cycles,
        "decimals": decimals,
    }
    return table


def with_mix_notes(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    """A prediction that is yet to be `described`."""
    table.attrs[ATTRIBUTE] = {"mix_notes": list(notes)}
    return table


def section_of(table: pd.DataFrame, title: str = "") -> Section:
    """With what `described` left on it, if anything. pandas keeps that when rows are picked."""
    saved = table.attrs.get(ATTRIBUTE)
    frame = table.reset_index(drop=True)
    frame.attrs = {}  # or pandas would copy them at every step
    if saved is None:
        return Section(title, frame)
    labels = {name: Label.model_validate(label) for name, label in saved["labels"].items()}
    return Section(
        title=saved["title"],
        frame=frame,
        names=DisplayNames(labels),
        intervals=saved["intervals"],
        cautions=tuple(saved["cautions"]),
        mix_notes=tuple(saved.get("mix_notes", ())),
        time_heading=saved["time_heading"],
        are_cycles=saved["are_cycles"],
        decimals=saved["decimals"],
    )


def cautions_of(fitted: Fitted) -> tuple[str, ...]:
    """A table leaves the terminal behind, so it carries the warnings that put its numbers in doubt."""
    return tuple(f"{WARNING}{notice.text}" for notice in fitted.caveats if notice.code not in fitted.spec.quiet)


def prediction_intervals(fitted: Fitted) -> str:
    level = level_text(fitted.spec)
    method = interval_method(fitted)
    if fitted.covariance is None:
        return f"{level} intervals, from draws of the inputs alone."
    and_inputs = " The inputs are drawn too." if fitted.spec.inputs else ""
    if method == "bootstrap" and fitted.bootstrap:
        return f"{level} confidence intervals, by the bootstrap ({fitted.bootstrap.kind}).{and_inputs}"
    if method == "metropolis":
        return f"{level} credible intervals, from Metropolis draws.{and_inputs}"
    return f"{level} confidence intervals, by simulation from the estimates' normal distribution.{and_inputs}"
