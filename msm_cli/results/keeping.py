"""Keeping a fit on disk from the moment that it is found, whatever fails after that."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from msm_cli.errors import InputError
from msm_cli.results import beside
from msm_cli.results.destinations import Destination, holds_a_fit
from msm_cli.results.fitted_data import DataSource, data_location
from msm_cli.results.results import Results
from msm_cli.results.swap import CHECKPOINTS
from msm_cli.results.writing import result_files, summary_text

INTERIM = "fit"  # among the checkpoints: the fit as it was before resampling


class FitKeeper:
    """Without a folder it writes nothing, and only notes where the data are."""

    def __init__(self, folder: Path | None, data: DataSource) -> None:
        self._data = data
        self._destination = Destination(folder) if folder else None
        self._interim = folder / CHECKPOINTS / INTERIM if folder else None

    def as_kept(self, results: Results) -> Results:
        """These results, knowing their folder and the way from it to the data."""
        return self._located(results, self._destination.folder if self._destination else None)

    def save_interim(self, results: Results) -> None:
        """For a run that is killed while it resamples. Like any checkpoint, it is skipped if it cannot be written."""
        if self._interim is None or self._interim.parent.is_symlink():
            return
        self._remove_interim()
        with suppress(OSError, InputError):
            self._interim.mkdir(parents=True)
            beside.write_claimed(self._interim, result_files(self._located(results, self._interim)))

    def save(self, results: Results) -> None:
        """A fit whose resampling failed does not take the place of an earlier one."""
        if self._destination is None:
            return
        if results.failure is not None and holds_a_fit(self._destination.folder):
            self._destination.step_aside("this fit is unfinished")
        written = self.as_kept(results)
        self._destination.replace(result_files(written))
        self._mend_data_path(written)
        self._remove_interim()

    def add(self, results: Results, files: Mapping[str, bytes]) -> None:
        """Further files, and the summary as it now stands."""
        if self._destination is None:
            return
        written = self.as_kept(results)
        self._destination.add({**files, "summary.json": summary_text(written).encode()})
        self._mend_data_path(written)

    def warn_if_moved(self) -> None:
        if self._destination:
            self._destination.warn_if_moved()

    def _located(self, results: Results, folder: Path | None) -> Results:
        data = replace(results.typed_summary.data, path=data_location(self._data, folder))
        return replace(results.with_summary(data=data), folder=folder)

    def _mend_data_path(self, written: Results) -> None:
        """The way to the data starts from the folder, and a write may have gone to another folder."""
        if self.as_kept(written).typed_summary.data.path != written.typed_summary.data.path:
            self.add(written, {})

    def _remove_interim(self) -> None:
        if self._interim is None or self._interim.parent.is_symlink():
            return
        shutil.rmtree(self._interim, ignore_errors=True)
        with suppress(OSError):
            self._interim.parent.rmdir()  # unless it holds replicates to resume from
