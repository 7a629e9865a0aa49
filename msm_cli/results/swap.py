"""Exchange files in a results folder so that an interruption at any point can be undone.

    .msm/files.json          the files that are ours, and the fit that they belong to
    .msm/run-*/new/          one run's files, before they move in
    .msm/run-*/old/          the files that they displace
    .msm/run-*/journal.json  exists while files are moving: whoever finds it moves them back

All old files leave before any new one arrives, so even a reader who takes no lock finds no mixture.
Callers hold the folder's lock. Folders get passed around, so no name read from one is trusted.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

PRIVATE = ".msm"
CHECKPOINTS = ".resume"
MANIFEST = f"{PRIVATE}/files.json"
JOURNAL = "journal.json"


def read_record(path: Path) -> dict[str, Any]:
    """A manifest or journal. A missing or damaged one claims nothing."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def listed(record: dict[str, Any], key: str) -> list[str]:
    """The names under this key that could be those of our outputs."""
    names = record.get(key)
    return sorted({name for name in names if is_output_name(name)}) if isinstance(names, list) else []


def is_output_name(name: object) -> bool:
    """Whether this is a relative path that stays inside the folder, and outside our private parts of it."""
    forbidden = "\0\\:" if os.name == "nt" else "\0\\"
    if not isinstance(name, str) or any(character in name for character in forbidden):
        return False
    parts = name.split("/")
    return parts[0].lower() not in (PRIVATE, CHECKPOINTS) and not {"", ".", ".."} & set(parts)


def holds(root: Path, name: str) -> bool:
    """Whether this is a plain file, reached through no link."""
    return os.path.isfile(root / name) and not any(os.path.islink(root / step) for step in [name, *parents(name)])


def obstacle(root: Path, name: str, leaving: Iterable[str] = ()) -> str | None:
    """What would stand in the way of a new file of this name, once those leaving have left."""
    for step in [*reversed(parents(name)), name]:
        path = root / step
        passable = step != name and path.is_dir() and not path.is_symlink()
        if os.path.lexists(path) and not passable and not _is_among(root, step, leaving):
            return step
    return None


def _is_among(root: Path, name: str, others: Iterable[str]) -> bool:
    """On Windows and macOS, names that differ only in case are those of one file."""
    for other in others:
        if other == name:
            return True
        with suppress(OSError):
            if other.casefold() == name.casefold() and os.path.samefile(root / other, root / name):
                return True
    return False


def parents(name: str) -> list[str]:
    """The sub-folders that lead to this name, innermost first."""
    return [str(parent) for parent in PurePosixPath(name).parents][:-1]


def runs(folder: Path) -> list[Path]:
    return [run for run in sorted((folder / PRIVATE).glob("run-*")) if run.is_dir() and not run.is_symlink()]


def swap(folder: Path, run: Path, outgoing: list[str], incoming: list[str], manifest: dict[str, Any]) -> None:
    """Move `outgoing` out of the folder and `incoming` in from the run, and record `manifest`: all or nothing."""
    (run / "new" / PRIVATE).mkdir(exist_ok=True)
    (run / "new" / MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")
    earlier = listed(read_record(folder / MANIFEST), "files")
    plan = {"earlier": earlier, "outgoing": outgoing, "incoming": incoming}
    (run / "plan.json").write_text(json.dumps(plan), encoding="utf-8")
    for path in [run / "plan.json", *(run / "new" / name for name in [*incoming, MANIFEST])]:
        _flush(path)  # Some file systems only now admit that they are full.
    try:
        os.replace(run / "plan.json", run / JOURNAL)
        _flush(run)
        for name in [MANIFEST, *outgoing]:
            if holds(folder, name):
                _move(name, folder, run / "old")
        for name in [*incoming, MANIFEST]:
            _move(name, run / "new", folder)
        for step in {".", PRIVATE, *(parent for name in incoming for parent in parents(name))}:
            _flush(folder / step)
        os.unlink(run / JOURNAL)
    except BaseException:
        with suppress(OSError):  # The journal stays, and the next reader or writer tries again.
            undo(folder, run)
        raise
    _prune(folder, outgoing)


def undo(folder: Path, run: Path) -> None:
    """Put back what an unfinished swap moved. It may itself be interrupted and repeated."""
    if not (run / JOURNAL).exists():
        return
    journal = read_record(run / JOURNAL)
    incoming = listed(journal, "incoming")
    for name in [MANIFEST, *incoming]:
        if holds(folder, name) and not obstacle(run, f"new/{name}"):
            _move(name, folder, run / "new")
    _prune(folder, incoming)
    for name in [*listed(journal, "outgoing"), MANIFEST]:
        if holds(run, f"old/{name}") and not obstacle(folder, name):
            _move(name, run / "old", folder)
    os.unlink(run / JOURNAL)


def _move(name: str, source: Path, target: Path) -> None:
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    os.replace(source / name, target / name)


def _prune(folder: Path, names: list[str]) -> None:
    """Remove the sub-folders that the departure of these files left empty."""
    for name in names:
        if not obstacle(folder, name):
            with suppress(OSError):
                for parent in parents(name):
                    (folder / parent).rmdir()


def _flush(path: Path) -> None:
    """Force a file to disk, or a folder's entries where the system allows that."""
    if path.is_dir():
        with suppress(OSError):
            _fsync(path, os.O_RDONLY)
    else:
        _fsync(path, os.O_RDWR)


def _fsync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
