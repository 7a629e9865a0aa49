"""`msm example`"""

import re
from pathlib import Path

from msm_cli.errors import InputError
from msm_cli.wording import suggestion

ALL = "all"


def _home() -> Path:
    """A wheel carries the examples inside the package; in a clone they lie beside it."""
    package = Path(__file__).resolve().parent.parent
    return package / "examples" if (package / "examples").is_dir() else package.parent


def copy_example(name: str, folder: Path) -> tuple[list[Path], list[str]]:
    """Copy a spec with the files that it mentions, or all of them. Returns the copies and the commands to try."""
    home = _home()
    specs = {path.stem: path for path in sorted((home / "specs").glob("*.yaml"))}
    if name != ALL and name not in specs:
        raise InputError(f"There is no example {name}. {suggestion(name, specs)} `msm example {ALL}` copies them all.")
    text = specs["cav" if name == ALL else name].read_text(encoding="utf-8")
    wanted = re.findall(r"\b(?:specs|data_samples)/\w+\.(?:yaml|csv)", text)
    if name == ALL:
        wanted = [f"{each}/{path.name}" for each in ("specs", "data_samples") for path in (home / each).iterdir()]
    credits = ["data_samples/README.md", *["data_samples/cav.LICENSE"] * ("data_samples/cav.csv" in wanted)]
    files = {folder / file: (home / file).read_bytes() for file in sorted({*wanted, *credits})}
    for path, content in files.items():
        if path.exists() and (not path.is_file() or path.read_bytes() != content):
            raise InputError(f"{path} exists and is not the example's. Move it away, or choose another folder with -o.")
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return list(files), re.findall(r"(?m)^#\s+(msm .*)", text)
