"""Making sure of a results folder before the work that will fill it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from msm_cli.errors import require
from msm_cli.estimate.tasks import Workers
from msm_cli.report import folder as folders
from msm_cli.report.swap import CHECKPOINTS


def working_in(
    folder: Path | None, names: Sequence[str], workers: Workers, remedy: str = folders.ANOTHER_FOLDER
) -> Workers:
    """Refuse a folder that could not take these files. The workers then keep their finished tasks there."""
    if folder is None:
        return workers
    folders.check_writable(folder, names, remedy)
    return replace(workers, checkpoints=folder / CHECKPOINTS)


def refuse_to_replace_a_fit(folder: Path | None, command: str) -> None:
    message = f"{folder} holds a fit, which a {command} would replace. {folders.ANOTHER_FOLDER}"
    require(folder is None or not (folder / "model.json").exists(), message)
