"""The timing of a semi-Markov model's matrices for a cost-effectiveness model."""

import io

import numpy as np
import pandas as pd
from measuring import ROOT, TURNS, command, fit_command

CYCLES = 360
MONTH = 1 / 12


def semi_markov(report, folder, agree):
    fit = folder / "stroke"
    fit_command(ROOT / "specs" / "stroke.yaml", ROOT / "data_samples" / "stroke_like.csv", fit, "--no-report")
    asked = ["predict", fit, "--from", 65, "--cycle", MONTH, "--draws", 0, "--cycles"]
    seconds, _, output = min(command(*asked, CYCLES) for _ in range(TURNS))

    together = pd.read_csv(io.BytesIO(output)).query("from_time == 65")
    alone = pd.read_csv(io.BytesIO(command(*asked, 1)[2]))
    agree(np.allclose(together["estimate"], alone["estimate"], rtol=1e-7, atol=0), "a cycle among many, and alone")
    report.timed(f"{CYCLES} semi-Markov cycles for two profiles, no draws, whole command", seconds, 1 / 4, 1 / 8)
