"""What a check of fit takes and gives."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class Check:
    name: str  # saved as diagnostics/<name>.csv
    title: str
    table: pd.DataFrame
    shows: str  # in plain words
    cannot: str  # what it cannot show
    verdict: str  # one sentence on what it found here
    flagged: bool
    extras: dict[str, pd.DataFrame] = field(default_factory=dict)  # for its plot: diagnostics/<name>_<key>.csv
    # Each phrase of its texts that has plain names, as files keep it, and the same phrase with the spec's labels.
    labelled_phrases: Mapping[str, str] = field(default_factory=dict)
    has_figure: bool = True  # or else the page shows its table

    def for_people(self) -> "Check":
        """With labels in its texts. Its tables keep the plain names."""
        if not self.labelled_phrases:
            return self
        longest_first = sorted(self.labelled_phrases, key=len, reverse=True)
        phrases = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, longest_first))})(?!\w)")

        def labelled(text: str) -> str:
            return phrases.sub(lambda match: self.labelled_phrases[match[0]], text)

        return replace(
            self,
            title=labelled(self.title),
            shows=labelled(self.shows),
            cannot=labelled(self.cannot),
            verdict=labelled(self.verdict),
            labelled_phrases={},
        )


def in_both_wordings(spec: Spec, *phrases: Callable[[DisplayNames], str]) -> dict[str, str]:
    """For `Check.labelled_phrases`, from functions that word a phrase with the names that they are given."""
    return {phrase(DisplayNames()): phrase(DisplayNames.of(spec)) for phrase in phrases}


@dataclass(frozen=True)
class CheckOptions:
    by: str | None = None  # a name in `Panel.columns`
    bootstrap: int = 0  # refits behind the p-value of the moves
    influence: int = 0  # how many subjects to name
    external: bool = False  # the model was not fitted to these data
    state_table: pd.DataFrame | None = None  # of the fitted data: with it, other data are also predicted and scored
    tests: bool = False  # also test the effects and the assumptions, as only a converged fit allows
    seed: int | None = None  # None: the spec's
