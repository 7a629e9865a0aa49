"""The cache of compiled kernels never gives stale code, and never stops a run."""

import errno
import importlib.util
import os
import sys

import pytest

from msm_cli.kernels import cache

SOURCE = """
from msm_cli.kernels.compiling import kernel

FACTOR = {}

@kernel
def scaled(x):
    return FACTOR * x
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Gives the kernel of one release, as a new process would find it."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(factor):
        path = tmp_path / "released.py"
        path.write_text(SOURCE.format(factor), encoding="utf-8")
        os.utime(path, (0, 0))  # as some installers do
        cache._edition.cache_clear()
        spec = importlib.util.spec_from_file_location("released", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "released", module)
        spec.loader.exec_module(module)
        return module.scaled

    return load


def answer(scaled):
    """Its value at 1, and whether it came from the cache."""
    return scaled(1.0), bool(scaled.stats.cache_hits)


def test_a_failed_write_after_an_upgrade_does_not_run_the_old_code(install, monkeypatch, tmp_path):
    def disk_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert [answer(install(2)), answer(install(2))] == [(2, False), (2, True)]
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", disk_full)
        assert answer(install(3)) == (3, False)
    assert [answer(install(3)), answer(install(3))] == [(3, False), (3, True)]
    assert len(list((tmp_path / "__pycache__").iterdir())) == 1


def test_code_for_another_processor_is_not_loaded(install, monkeypatch):
    scaled = install(2)
    scaled(1.0)
    monkeypatch.setattr(type(scaled.targetctx.codegen()), "magic_tuple", lambda _: ("another", "processor"))
    assert answer(install(2)) == (2, False)


def test_an_entry_with_one_wrong_byte_is_compiled_again(install, tmp_path):
    install(2)(1.0)
    [entry] = tmp_path.rglob("*.nbk")
    content = bytearray(entry.read_bytes())
    content[len(content) // 4] ^= 1
    entry.write_bytes(content)
    assert [answer(install(2)), answer(install(2))] == [(2, False), (2, True)]


def test_numba_without_its_private_names_compiles_plainly(install, monkeypatch):
    monkeypatch.delattr(cache.CompileResult, "_rebuild")
    assert [answer(install(2)), answer(install(2))] == [(2, False), (2, False)]
