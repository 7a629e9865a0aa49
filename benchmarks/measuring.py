"""Ways of timing: R, a warm call, a whole command, and the kernel."""

import json
import os
import platform
import re
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CAV = ROOT / "data_samples" / "cav.csv"
TURNS = 3
# The command reports its own peak memory: what the system reports of a child includes its parent's.
PEAK = "import atexit, sys; atexit.register(lambda: sys.stderr.write(open('/proc/self/status').read()))"
MSM = [sys.executable, "-c", f"{PEAK}; from msm_cli.cli.main import main; main()"]


def r_baseline(runs=2):
    """R msm's best time of a few, and its answer."""
    command = ["Rscript", str(ROOT / "benchmarks" / "baseline.R"), str(CAV)]
    try:
        outputs = [
            subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() for _ in range(runs)
        ]
    except (OSError, subprocess.CalledProcessError):
        sys.exit("The benchmarks need R with its msm package. On Debian: apt-get install r-cran-msm")
    _, deviance, version, *numbers = outputs[0]
    return {
        "seconds": min(float(output[0]) for output in outputs),
        "minus2loglik": float(deviance),
        "version": version,
        "ihd": list(map(float, numbers[:7])),
        "errors": list(map(float, numbers[7:])),
    }


def r_hidden_states(data_path, runs=2):
    """R msm's best time of a few for its `fev` model, and -2 log L. It writes those data to the path."""
    command = ["Rscript", str(ROOT / "benchmarks" / "hidden.R"), str(data_path)]
    outputs = [subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() for _ in range(runs)]
    return min(float(seconds) for seconds, _ in outputs), float(outputs[0][1])


def warm(call, runs=5):
    """The best time of a few, as for R, after one run that is not counted."""
    call()
    return min(once(call)[0] for _ in range(runs))


def in_turns(*calls):
    """For each call, its results of a few runs. They take turns, so that a busy spell cannot fall on one alone."""
    turns = [[call() for call in calls] for _ in range(TURNS)]
    return list(zip(*turns, strict=True))


def best_seconds(*calls):
    """For each call, its best time when they take turns."""
    timed = [partial(once, call) for call in calls]
    return [min(seconds for seconds, _ in runs) for runs in in_turns(*timed)]


def once(call):
    began = time.perf_counter()
    result = call()
    return time.perf_counter() - began, result


def command(*arguments, environment=None):
    """The seconds, peak memory in GB and standard output of a whole `msm` command."""
    seconds, done = once(lambda: subprocess.run([*MSM, *map(str, arguments)], capture_output=True, env=environment))
    if done.returncode:
        sys.exit(f"Failed: msm {' '.join(map(str, arguments))}")
    return seconds, int(re.search(rb"VmHWM:\s*(\d+)", done.stderr)[1]) * 1024 / 1e9, done.stdout


def fit_command(spec, data, folder, *more, environment=None):
    seconds, memory, output = command("fit", spec, data, "-o", folder, "--json", *more, environment=environment)
    return seconds, memory, json.loads(output)


def kernel_seconds(call):
    """The time that a call spends inside the compiled kernels, and in all. It must run on one thread."""
    import cProfile
    import pstats

    profile = cProfile.Profile()
    seconds, _ = once(lambda: profile.runcall(call))
    rows = pstats.Stats(profile).stats.items()
    return sum(row[2] for (file, _, _), row in rows if Path(file).parent.name == "kernels"), seconds


def vector_instructions():
    """For the sweep's two inner loops, compiled afresh: how many fused multiply-adds work on whole vectors."""
    import numba
    import numpy as np

    from msm_cli.kernels import LANES
    from msm_cli.kernels import forward_backward as sweep

    lanes, series, states = np.zeros((2, LANES)), np.zeros((3, 2, LANES)), np.arange(2)
    moves = (np.full(2, sweep.NO_MOVE), states)
    counts = {}
    for function, more in ((sweep._horner, ()), (sweep._adjoint, (series.copy(), lanes))):
        arguments = (lanes, 2, lanes, lanes, states, states, moves, series, *more)
        compiled = numba.njit(error_model="numpy", fastmath={"contract"})(function.py_func)
        compiled(*arguments)
        code = compiled.inspect_asm(compiled.signatures[0])
        counts[function.__name__] = len(re.findall(r"vfmadd\d+pd.*%[yz]mm|fmla\s+v\d+\.2d", code))
    return counts


def hardware():
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text(encoding="utf-8")) if info.exists() else None
    return f"{name[1] if name else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
