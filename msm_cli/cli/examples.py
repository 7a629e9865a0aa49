"""Copying out the example specs and their data."""

import re
from pathlib import Path

from msm_cli.errors import InputError
from msm_cli.wording import listed, nearest, shown

ALL = "all"
FIRST_EXAMPLE = "cav"  # whose commands are suggested when all are copied


def _home() -> Path:
    """A wheel carries the examples inside the package; in a clone they lie beside it."""
    package = Path(__file__).resolve().parent.parent
    return package / "examples" if (package / "examples").is_dir() else package.parent


def _all_files(home: Path) -> set[str]:
    return {f"{folder}/{path.name}" for folder in ("specs", "data_samples") for path in (home / folder).iterdir()}


def _files_named(text: str) -> set[str]:
    """By their paths anywhere in a spec, or outside its comments as specs in the same folder."""
    by_path = re.findall(r"\b(?:specs|data_samples)/\w+\.(?:yaml|csv)", text)
    without_comments = re.sub(r"#.*", "", text)
    siblings = re.findall(r"(?<![\w/])\w+\.yaml", without_comments)
    return {*by_path, *(f"specs/{sibling}" for sibling in siblings)}


def _files_needed(home: Path, spec: str) -> set[str]:
    """The spec, the files that it names, and those that they name in turn."""
    needed = {spec}
    unread = [spec]
    while unread:
        new = _files_named((home / unread.pop()).read_text(encoding="utf-8")) - needed
        needed |= new
        unread += [file for file in new if file.endswith(".yaml")]
    return needed


def copy_example(name: str, folder: Path) -> tuple[list[Path], list[str]]:
    """Copy a spec with the files that it mentions, or all of them. Returns the copies and the commands to try."""
    home = _home()
    specs = {path.stem: path for path in sorted((home / "specs").glob("*.yaml"))}
    if name != ALL and name not in specs:
        meant = nearest(name, specs)
        advice = f"Did you mean {shown(meant)}?" if meant else f"Choose from: {listed(specs, most=len(specs))}."
        raise InputError(f"There is no example {name}. {advice} `msm example {ALL}` copies them all.")
    text = specs[FIRST_EXAMPLE if name == ALL else name].read_text(encoding="utf-8")
    wanted = _all_files(home) if name == ALL else _files_needed(home, f"specs/{name}.yaml")
    wanted.add("data_samples/README.md")  # which credits the data
    if "data_samples/cav.csv" in wanted:
        wanted.add("data_samples/cav.LICENSE")

    files = {folder / file: (home / file).read_bytes() for file in sorted(wanted)}
    for path, content in files.items():
        if path.exists() and (not path.is_file() or path.read_bytes() != content):
            raise InputError(f"{path} exists and is not the example's. Move it away, or choose another folder with -o.")
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    commands_in_comments = re.findall(r"(?m)^#\s+(msm .*)", text)
    return list(files), commands_in_comments
