"""Sizes that are refused before they cost anything, and the number of cores."""

import os

import numpy as np
import pandas as pd
import pytest
from kinds import KINDS
from models import quiet

from msm_cli import api, limits
from msm_cli.data.files import delimited
from msm_cli.model.fitted import Fitted
from msm_cli.parallel import cores
from msm_cli.parallel.cores import usable
from msm_cli.parallel.tasks import Workers
from msm_cli.spec.load import load_spec

SURVIVAL = "states: {a: 1, dead: 2}\ndata: {exact_entry: [dead]}\ntransitions: [a -> dead]\n"
FLICKER = {
    "states": {"a": 1, "b": 2},
    "data": {"continuous": True},
    "transitions": {"a -> b": {"values": {"intercept": 3}}, "b -> a": {"values": {"intercept": 3}}},
    "simulate": {"subjects": 1_000_000, "follow_up": 5},
}


def deaths(**columns):
    subjects = pd.DataFrame(columns)
    subjects["id"] = subjects.index
    return pd.concat([subjects.assign(time=0, state=1), subjects.assign(time=1 + subjects.index % 7, state=2)])


def spec_file(folder, covariates):
    path = folder / "spec.yaml"
    path.write_text(
        SURVIVAL + "defaults:\n  covariates:\n" + "".join(f"    - {term}\n" for term in covariates), encoding="utf-8"
    )
    return path


def test_too_many_coefficients_name_their_term(tmp_path):
    levels = [f"L{number}" for number in range(150)]
    data = deaths(town=levels * 2, job=np.repeat(levels, 2))
    with pytest.raises(api.InputError, match=r"line 8.*22,500 coefficients.* 22,201 of them come from town:job"):
        api.check(spec_file(tmp_path, ["town", "job", "town:job"]), data)
    assert quiet(api.check, spec_file(tmp_path, ["town"]), data)["n_parameters"] == 150


@pytest.mark.parametrize("kind", KINDS)
def test_the_count_is_that_of_the_model(monkeypatch, kind):
    spec = load_spec(KINDS[kind])
    count = len(Fitted.from_values(spec).values)
    monkeypatch.setattr(limits, "MAX_COEFFICIENTS", count - 1)
    with pytest.raises(api.InputError, match=f"has {count} coefficients"):
        Fitted.from_values(spec)


def test_an_error_points_at_its_own_covariate(tmp_path):
    data = deaths(sex=["f", "m"] * 3, x=["same"] * 6)
    with pytest.raises(api.InputError, match="line 7.*x has only the level same"):
        api.check(spec_file(tmp_path, ["sex", "x"]), data)


@pytest.mark.parametrize("command", [api.simulate, api.study])
def test_too_many_simulated_rows(command):
    with pytest.raises(api.InputError, match="1,000,000 subjects with 1,000 visits each"):
        command(FLICKER, overrides=["simulate.visits={every: 0.005, until: 5}"])
    with pytest.raises(api.InputError, match=r"moves about (99|100|101)\.\d times"):  # 5 exp(3) = 100.4
        command(FLICKER)


def test_too_many_rows_like_a_data_file(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SIMULATED_ROWS", 50_000)
    data = pd.DataFrame({"id": np.arange(2000) // 2, "time": [0, 5] * 1000, "state": 1})
    with pytest.raises(api.InputError, match=r"Each of 1,000 subjects moves about (99|100|101)\.\d times"):
        api.simulate(FLICKER, like=data)


V1 = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 2),
        ("0::/", {"cpu.max": "max 100000\n"}, 64),
        ("0::/", {"cpu.max": "nonsense"}, 64),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "800000 100000"}, 4),
        ("5:memory:/x\n4:cpu,cpuacct:/docker/1", V1 | {"cpu/cpu.cfs_quota_us": "50000\n"}, 1),
        ("4:cpu,cpuacct:/", V1 | {"cpu/cpu.cfs_quota_us": "-1\n"}, 64),
        ("", {}, 64),
    ],
)
def test_jobs_are_capped_by_a_containers_quota(tmp_path, monkeypatch, own, files, expected):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(cores, "usable", usable)
    monkeypatch.setattr(cores, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(cores, "GROUPS_ROOT", tmp_path)
    assert (Workers().count, Workers(1000).count, Workers(1).count) == (expected, expected, 1)


def test_one_job_reads_a_file_without_threads(tmp_path, monkeypatch):
    pools = []
    real_pool = delimited.ThreadPoolExecutor
    monkeypatch.setattr(delimited, "ThreadPoolExecutor", lambda count: pools.append(count) or real_pool(count))
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 100)
    spec = spec_file(tmp_path, ["x"])
    data = tmp_path / "data.csv"
    deaths(x=np.arange(40) % 3).to_csv(data, index=False)
    quiet(api.diagnose, quiet(api.fit, spec, data, jobs=1), jobs=1)
    quiet(api.sweep, spec, data, {"seed": [1]}, jobs=1)
    assert not pools
    quiet(api.fit, spec, data, jobs=2)
    assert set(pools) == {2}
