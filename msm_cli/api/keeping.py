"""Keeping a fit on disk from the moment that it is found, whatever fails after that."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from msm_cli.api.destinations import Destination, holds_a_fit
from msm_cli.api.sources import DataSource, data_location
from msm_cli.errors import InputError
from msm_cli.results import beside
from msm_cli.results.results import Results, result_files
from msm_cli.results.swap import CHECKPOINTS
from msm_cli.results.text_formats import json_text

INTERIM = "fit"  # among the checkpoints: the fit as it was before resampling


class FitKeeper:
    """Without a folder it writes nothing, and only notes where the data are."""

    def __init__(self, folder: Path | None, data: DataSource) -> None:
        self._data = data
        self._destination = Destination(folder) if folder else None
        self._interim = folder / CHECKPOINTS / INTERIM if folder else None

    @property
    def folder(self) -> Path | None:
        return self._destination.folder if self._destination else None

    def save_interim(self, results: Results) -> None:
        """For a run that is killed while it resamples. Like any checkpoint, it is skipped if it cannot be written."""
        if self._interim is None or self._interim.parent.is_symlink():
            return
        self._remove_interim()
        results.summary["data"]["path"] = data_location(self._data, self._interim)
        with suppress(OSError, InputError):
            self._interim.mkdir(parents=True)
            beside.write_claimed(self._interim, result_files(results))

    def save(self, results: Results, is_whole: bool) -> None:
        """A fit whose resampling failed does not take the place of an earlier one."""
        if self._destination and not is_whole and holds_a_fit(self._destination.folder):
            self._destination.step_aside("this fit is unfinished")
        self._locate_data(results)
        if self._destination:
            self._destination.replace(result_files(results))
            self._follow(results)
            self._remove_interim()

    def add(self, results: Results, files: Mapping[str, bytes]) -> None:
        """Further files, and the summary as it now stands."""
        if self._destination:
            self._destination.add({**files, "summary.json": json_text(results.summary).encode()})
            self._follow(results)

    def warn_if_moved(self) -> None:
        if self._destination:
            self._destination.warn_if_moved()

    def _locate_data(self, results: Results) -> None:
        results.summary["data"]["path"] = data_location(self._data, self.folder)

    def _follow(self, results: Results) -> None:
        """The way to the data starts from the folder, which a write may have changed."""
        written = results.summary["data"]["path"]
        self._locate_data(results)
        if results.summary["data"]["path"] != written:
            self.add(results, {})

    def _remove_interim(self) -> None:
        if self._interim is None or self._interim.parent.is_symlink():
            return
        shutil.rmtree(self._interim, ignore_errors=True)
        with suppress(OSError):
            self._interim.parent.rmdir()  # unless it holds replicates to resume from
