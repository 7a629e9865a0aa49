"""Small specs and files for the tests of reading data."""

import numpy as np
import pytest
import yaml

from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError
from msm_cli.spec.load import spec_from_text

WELL, ILL, DEAD = 1, 2, 4  # as sets of states


def illness_death(data=None, covariates=(), **blocks):
    document = {
        "states": {"well": 1, "ill": 2, "dead": 3},
        "data": {"exact_entry": ["dead"], **(data or {})},
        "transitions": ["well -> ill", "well -> dead", "ill -> dead"],
        "defaults": {"covariates": list(covariates)},
    }
    return spec_from_text(yaml.safe_dump(document | blocks, sort_keys=False))


class Loader:
    """Loads text in which ` / ` may stand for a line end."""

    def __init__(self, folder):
        self.path = folder / "data.csv"

    def write(self, content):
        self.path.write_bytes(content.replace(" / ", "\n").encode() if isinstance(content, str) else content)
        return self.path

    def __call__(self, content, data=None, covariates=(), extra=(), **blocks):
        return load_panel(illness_death(data, covariates, **blocks), self.write(content), extra)

    def refuses(self, phrases, content, *arguments, **blocks):
        with pytest.raises(InputError) as caught:
            self(content, *arguments, **blocks)
        for phrase in phrases:
            assert phrase in str(caught.value)


def history(panel):
    """Each row as `subject time record`."""
    rows = zip(panel.ids[panel.subject], panel.time, panel.recorded, strict=True)
    return ", ".join(f"{subject} {time:g} {panel.labels[record]}" for subject, time, record in rows)


def counted(panel, phrase, unit="rows"):
    return sum(note.count for note in panel.notes if phrase in note.reason and note.unit == unit)


def content_of(panel):
    """All that a fit depends on."""
    names = ("ids", "starts", "weight", "cluster", "time", "recorded", "allowed", "possible", "jump", "missed")
    arrays = {name: getattr(panel, name) for name in names} | panel.columns
    return {name: repr(np.asarray(values).tolist()) for name, values in arrays.items()}
