"""Where a command's results go: into the folder that was asked for, or beside it if that cannot be replaced."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from msm_cli.errors import InputError
from msm_cli.notices import Notice, warn
from msm_cli.parallel.tasks import Workers
from msm_cli.results import beside
from msm_cli.results import folder as folders
from msm_cli.results.swap import CHECKPOINTS


def working_in(folder: Path | None, names: Sequence[str], workers: Workers, remedy: str | None = None) -> Workers:
    """Refuse a folder that could not take these files. The workers then keep their finished tasks there."""
    if folder is None:
        return workers
    folders.check_writable(folder, names, remedy)
    hindrance = folders.hindrance(folder)
    if hindrance:
        message = f"The results in {folder} cannot be replaced now: {hindrance}. If that lasts, new ones go beside it."
        logging.getLogger("msm_cli").info(message)
    return replace(workers, checkpoints=folder / CHECKPOINTS)


def refuse_to_replace_a_fit(folder: Path | None, command: str) -> None:
    if folder is not None and holds_a_fit(folder):
        raise InputError(f"{folder} holds a fit, which a {command} would replace. {folders.choose_another()}")


def holds_a_fit(folder: Path) -> bool:
    return (folder / "model.json").exists()


class Destination:
    """One run's files. They stay together: if the folder refuses some, all go beside it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder  # where they are
        self._written: dict[str, bytes] = {}
        self._is_claimed = False  # by this run alone, so that it needs no lock
        self._why_moved: str | None = None  # why they are not where they were asked for

    def replace(self, files: Mapping[str, bytes]) -> None:
        """These become all of our files in the folder."""
        self._write(files, stale=None)

    def add(self, files: Mapping[str, bytes], stale: Sequence[str] = ()) -> None:
        """Our other files stay, except those whose names start with one of `stale`."""
        self._write(files, stale)

    def step_aside(self, reason: str) -> None:
        """Leave the folder as it is, and write to a new one beside it from now on."""
        self._why_moved = f"The files in {self.folder} were not replaced ({reason})."
        self.folder = beside.claim_beside(self.folder)
        self._is_claimed = True

    def warn_if_moved(self) -> None:
        if self._why_moved:
            warn([Notice("saved_elsewhere", f"{self._why_moved} This run's results are in {self.folder}.")])

    def _write(self, files: Mapping[str, bytes], stale: Sequence[str] | None) -> None:
        self._written.update(files)
        if self._is_claimed:
            beside.write_claimed(self.folder, files)
            return
        change = folders.replacing(self.folder) if stale is None else folders.adding(self.folder, stale)
        try:
            with change as staging:
                for name, content in files.items():
                    (staging / name).parent.mkdir(parents=True, exist_ok=True)
                    (staging / name).write_bytes(content)
        except folders.FolderRefused as refusal:
            self._is_claimed = beside.claim_unused(self.folder)
            if not self._is_claimed:
                self.step_aside(refusal.reason)
            beside.write_claimed(self.folder, self._written)
