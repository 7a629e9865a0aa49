"""Results that cannot replace those in their folder go to a new folder beside it. Being new, it needs no lock."""

import json
import os
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path

from msm_cli.errors import InputError
from msm_cli.results import swap
from msm_cli.results.folder import choose_another, write_file

MOST_TRIED = 1_000  # names, so that a file system that calls every name taken cannot hold us for ever


def claim_beside(folder: Path) -> Path:
    """Make NAME-new, or NAME-new-2 and so on. If nothing can be made beside the folder, make it inside."""
    named = folder if folder.name not in ("", "..") else folder.resolve()
    reason = "every name is taken"
    for parent in (named.parent, named):
        for name in _names(f"{named.name}-new"):
            try:
                (parent / name).mkdir(parents=True)
            except FileExistsError:
                continue
            except OSError as error:
                reason = error.strerror or str(error)
                break
            return parent / name
    raise InputError(f"Cannot write results to {folder}, or beside it: {reason}. {choose_another()}")


def _names(stem: str) -> Iterator[str]:
    yield stem
    for number in range(2, MOST_TRIED):
        yield f"{stem}-{number}"


def claim_unused(folder: Path) -> bool:
    """Take a folder that holds nothing yet. Of two runs that try at once, only one can create the manifest."""
    try:
        (folder / swap.PRIVATE).mkdir(parents=True, exist_ok=True)
        contents = set(os.listdir(folder)) - {swap.PRIVATE, swap.CHECKPOINTS}
        if contents or (folder / swap.PRIVATE).is_symlink():
            return False
        (folder / swap.MANIFEST).touch(exist_ok=False)
    except OSError:
        return False
    return True


def write_claimed(folder: Path, files: Mapping[str, bytes]) -> None:
    """Add files to a folder that this run has claimed, and record them as ours."""
    record = swap.read_record(folder / swap.MANIFEST)
    names = sorted({*swap.listed(record, "files"), *files})
    manifest = {"fit": record.get("fit") or secrets.token_hex(8), "files": names}
    write_file(folder / swap.MANIFEST, json.dumps(manifest, indent=1).encode())
    # No folder opens without model.json, so with that last nobody reads half a fit.
    for name in sorted(files, key=lambda name: name == "model.json"):
        write_file(folder / name, files[name])
