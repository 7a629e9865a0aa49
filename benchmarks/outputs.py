"""Record what every example spec gives through every command, and compare two such records.

    python benchmarks/outputs.py record FOLDER [EXAMPLE ...]
    python benchmarks/outputs.py compare BEFORE AFTER

Record before and after a change that should alter nothing. Both records must come from one machine: seeds are fixed,
but rounding differs between processors. Words must be equal, and numbers equal to about seven figures.
"""

import argparse
import contextlib
import io
import json
import math
import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import yaml

from msm_cli.cli.main import run

ROOT = Path(__file__).resolve().parent.parent
RELATIVE = 1e-7
ABSOLUTE = 1e-9
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
EMBEDDED_IMAGE = re.compile(r"base64,[\w+/=]+")
COMPARED = {".txt", ".csv", ".json", ".html", ".yaml"}

# Further fits of an example, for the methods that no example asks for.
VARIANTS = {
    "cav_covariates": [
        "--bootstrap 12 --set bootstrap.type=bca",
        "--bootstrap 12 --set bootstrap.type=studentised",
        "--set fit.covariance=sandwich --set fit.starts=2",
        "--set defaults.hazard=lognormal",
        "--set defaults.hazard={form:_piecewise,_breaks:_[2,_6]}",
    ],
    "cav_splines": ["--set fit.smoothing=ubre"],
    "cav_weibull": ["--set intervals.method=metropolis --set intervals.draws=80"],
    "missed_visits": ["--set missing.link=probit", "--set missing.link=cloglog"],
    "stroke": [
        "--set onset.method=em",
        "--set onset.method=midpoint",
        "--set onset.method=unconditional --set initial_state=null",
        "--set onset.method=impute --set onset.imputations=3",
        "--set time.grid=visits --set time.step=1 --set time.evaluate=left",
    ],
}


def commands(spec: Path) -> list[str]:
    """Each command's words are split at spaces; an underscore after a colon or a comma then stands for one."""
    text = (ROOT / spec).read_text(encoding="utf-8")
    usage = re.search(rf"msm fit {spec} (\S+)", text)
    if usage is None:
        return [f"simulate {spec} --subjects 60", f"study {spec} --replicates 2 --set simulate.subjects=300 -o study"]
    data = usage[1]
    times = pd.read_csv(ROOT / data)[yaml.safe_load(text)["data"].get("time", "time")]
    start = round(times.quantile(0.3), 1)
    end = round(times.quantile(0.99), 1)
    states = yaml.safe_load(text)["states"]
    first, second, *_ = states
    quick = "--no-report --bootstrap 0 --set intervals.draws=20"
    return [
        f"init {data}",
        f"check {spec} {data}",
        f"fit {spec} {data} -o fit --bootstrap 6 --set intervals.draws=20 --format table",
        f"predict fit --from {start} --to {end} --start {first}=0.8,{second}=0.2",
        f"predict fit --from {start} --to {end} --ever {second} --format table",
        f"predict fit --from {start} --to {start + 2} --cycle 1 --keep-draws --draws 2",
        f"expectancy fit --at {start},{start + 1} --until {end} --discount 0.002",
        f"expectancy fit --at {start} --until {end} --stay",
        f"expectancy fit --at {start} --until {end} --piece 1 --draws 0",
        f"hazards fit --at {start},{end}",
        "decode fit",
        "decode fit --onsets",
        f"simulate fit --like {data}",
        f"simulate {spec} --subjects 60 --paths paths.csv",
        f"fit {spec} {data} -o plain {quick} --set fit.method=bfgs",
        "compare fit plain",
        "diagnose plain --influence",
        f"sweep {spec} {data} --vary level=0.9,0.8 --set bootstrap=null --set intervals.draws=20 -o sweep",
        *(
            f"fit {spec} {data} -o variant_{number} {quick} {options}"
            for number, options in enumerate(VARIANTS.get(spec.stem, ()))
        ),
        *(f"compare plain variant_{number}" for number in range(len(VARIANTS.get(spec.stem, ())))),
    ]


def transcript(command: str) -> str:
    output = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    errors = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        status = run([re.sub(r"(?<=[:,])_", " ", word) for word in command.split()])
    said = [line for line in errors.getvalue().splitlines() if not re.match(r"Compiling|.* \d+ s left$", line)]
    return "\n".join([f"msm {command}", f"exit {status}", *said, output.buffer.getvalue().decode()])


def record(folder: Path, examples: list[str]) -> None:
    for spec in sorted((ROOT / "specs").glob("*.yaml")):
        if examples and spec.stem not in examples:
            continue
        home = folder.resolve() / spec.stem
        shutil.rmtree(home, ignore_errors=True)
        home.mkdir(parents=True)
        for inputs in ("specs", "data_samples"):
            shutil.copytree(ROOT / inputs, home / inputs)
        with contextlib.chdir(home):
            for number, command in enumerate(commands(spec.relative_to(ROOT))):
                Path(f"{number:02}_{command.split()[0]}.txt").write_text(transcript(command), encoding="utf-8")
        for inputs in ("specs", "data_samples"):
            shutil.rmtree(home / inputs)
        print(spec.stem, flush=True)


def content(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.name == "summary.json":
        text = json.dumps(json.loads(text) | {"seconds": None}, indent=1)
    return EMBEDDED_IMAGE.sub("", text)


def first_difference(before: str, after: str) -> str | None:
    old_lines = before.splitlines()
    new_lines = after.splitlines()
    for old, new in zip(old_lines, new_lines, strict=False):
        if old != new and not is_close(NUMBER.split(old), NUMBER.split(new)):
            return f"\n  - {old[:300]}\n  + {new[:300]}"
    return None if len(old_lines) == len(new_lines) else f"{len(old_lines)} lines, then {len(new_lines)}"


def is_close(old: list[str], new: list[str]) -> bool:
    """Words and numbers alternate."""
    return old[::2] == new[::2] and all(
        math.isclose(float(a), float(b), rel_tol=RELATIVE, abs_tol=ABSOLUTE)
        for a, b in zip(old[1::2], new[1::2], strict=True)
    )


def compare(before: Path, after: Path) -> int:
    """Of the examples that `after` has."""
    examples = [home.name for home in after.iterdir()]
    names = {
        path.relative_to(root)
        for root in (before, after)
        for example in examples
        for path in (root / example).rglob("*")
        if path.is_file() and ".msm" not in path.parts
    }
    differences = 0
    for name in sorted(names):
        if not ((before / name).exists() and (after / name).exists()):
            difference = "is in only one of the two"
        elif name.suffix in COMPARED:
            difference = first_difference(content(before / name), content(after / name))
        else:
            difference = None if (before / name).read_bytes() == (after / name).read_bytes() else "differs"
        if difference:
            differences += 1
            print(name, difference)
    print(f"{len(names) - differences} files are the same, {differences} differ")
    return int(differences > 0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("more", nargs="*")
    arguments = parser.parse_args()
    if arguments.action == "compare":
        return compare(arguments.folder, Path(arguments.more[0]))
    record(arguments.folder, arguments.more)
    return 0


if __name__ == "__main__":
    sys.exit(main())
