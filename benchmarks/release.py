"""The last release as a peer: taken from this clone's history, and run by this interpreter with its libraries.

then, now = fits_in_turns(report.release, spec_path, data_path)
report.against_release("The fit", now.seconds, then.seconds, must=1 / 2, aim=1 / 4)
"""

import io
import json
import os
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from pathlib import Path

import pandas as pd
from measuring import CAV, ROOT, in_turns, once

COMMIT = "e14234b"  # version 1.0.0

# Run in a process of its own, since one process cannot import two versions. It uses only what both have.
TIMED_FIT = """
import json, sys, time, warnings
import pandas as pd
from msm_cli import api

warnings.simplefilter("ignore")
spec, data, runs, options = json.loads(sys.argv[1])
frame = pd.read_csv(data)
api.fit(spec, frame, **options)
turns = []
for _ in range(runs):
    began = time.perf_counter()
    results = api.fit(spec, frame, **options)
    turns.append(time.perf_counter() - began)
summary = {key: results.summary[key] for key in ("converged", "minus2loglik")}
print(json.dumps({"seconds": min(turns), "estimates": results.estimates.to_dict("list"), **summary}, default=str))
"""


@dataclass(frozen=True)
class TimedFit:
    seconds: float
    converged: bool
    minus2loglik: float
    estimates: pd.DataFrame


@dataclass(frozen=True)
class Version:
    """The `msm_cli` in a folder. It is run from there, so give it absolute paths."""

    folder: Path

    def fit(self, spec_path, data_path, runs=1, **options):
        """`api.fit` with these options: the best time of some runs, after one that is not counted."""
        request = json.dumps([str(spec_path), str(data_path), runs, options])
        answer = json.loads(self._python("-c", TIMED_FIT, request))
        return TimedFit(**answer | {"estimates": pd.DataFrame(answer["estimates"])})

    def command(self, *arguments, runs=1):
        """The seconds and standard output of a whole `msm` command: the best of some runs."""
        return min(once(lambda: self._python("-m", "msm_cli", *arguments)) for _ in range(runs))

    def _python(self, *arguments):
        environment = os.environ | {"PYTHONPATH": str(self.folder)}
        line = [sys.executable, *map(str, arguments)]
        done = subprocess.run(line, capture_output=True, text=True, cwd=self.folder, env=environment)
        if done.returncode:
            sys.exit(f"The msm in {self.folder} failed:\n{done.stderr}")
        return done.stdout


PRESENT = Version(ROOT)


def fits_in_turns(release, spec_path, data_path, **options):
    """The release's best fit and the present code's."""
    fits = [partial(version.fit, spec_path, data_path, **options) for version in (release, PRESENT)]
    return [min(runs, key=attrgetter("seconds")) for runs in in_turns(*fits)]


def unpack_release(parent):
    """The release, in a new folder under this one, with its kernels compiled."""
    try:
        archive = subprocess.run(["git", "archive", "--format=zip", COMMIT], capture_output=True, check=True, cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        sys.exit(
            f"The benchmarks need git, and a clone that holds the release, commit {COMMIT}. "
            "In a shallow clone: git fetch --unshallow"
        )
    folder = Path(parent).resolve() / "release"
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    release = Version(folder)
    # Between them, these two fits and their reports call the kernels for constant and for changing hazards.
    for name in ("cav_covariates", "cav_weibull"):
        release.command("fit", folder / "specs" / f"{name}.yaml", CAV, "-o", folder / name)
    return release
