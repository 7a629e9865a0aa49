import errno
import itertools
import json
import multiprocessing
import os
import signal
import sys
from pathlib import Path

import pytest

from msm_cli.errors import InputError
from msm_cli.results import folder as module
from msm_cli.results.folder import adding, check_writable, reading, replacing, write_file

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and links")

OLD = {"model.json": "old", "plots/a.svg": "old", "stale/b.csv": "old", "fresh": "old"}
NEW = {"model.json": "new", "plots/a.svg": "new", "fresh/c.csv": "new"}
THEIRS = {"data.csv": "theirs", "plots/mine.png": "theirs", ".resume/job.jsonl": "theirs"}


def put(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")


def fit(folder, files):
    with replacing(folder) as staging:
        put(staging, files)


def contents(root):
    """Never enters .msm: live runs write and delete their scratch files there without holding the folder."""
    tops = [path for path in root.iterdir() if path.name != ".msm"]
    files = [path for top in tops for path in [top, *top.rglob("*")] if path.is_file()]
    return {path.relative_to(root).as_posix(): path.read_text(encoding="utf-8") for path in files}


def read(folder):
    with reading(folder) as view:
        return contents(view)


def used(folder):
    put(folder, THEIRS)
    fit(folder, OLD)
    return folder


def start(function, *arguments):
    child = multiprocessing.get_context("fork").Process(target=function, args=arguments, daemon=True)
    child.start()
    return child


def finish(child):
    child.join(60)
    return child.exitcode


def sabotage(patch, step, action, lasting=False):
    """Call `action` before the step-th change to the file system, and if `lasting`, before every later one."""
    counter = itertools.count()

    def wrap(original):
        def wrapped(*arguments, **options):
            now = next(counter)
            if now == step or (lasting and now > step):
                action()
            return original(*arguments, **options)

        return wrapped

    for name in ["replace", "mkdir", "unlink"]:
        patch.setattr(os, name, wrap(getattr(os, name)))


def killed_at(step, function, *arguments):
    def doomed():
        sabotage(pytest.MonkeyPatch(), step, lambda: os.kill(os.getpid(), signal.SIGKILL))
        function(*arguments)

    status = finish(start(doomed))
    assert status in (0, -signal.SIGKILL)
    return status != 0


def disk_full(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")


def read_only(patch):
    """Permissions do not bind the superuser, so refuse the lock as a read-only file system does."""

    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    patch.setattr(module, "FileLock", refuse)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.mark.parametrize("name", ["results", "link", "."])
def test_refit_removes_our_stale_files_and_no_others(tmp_path, monkeypatch, name):
    folder = used(tmp_path / "results")
    (tmp_path / "link").symlink_to(folder)
    monkeypatch.chdir(folder if name == "." else tmp_path)
    fit(Path(name), NEW)
    assert contents(folder) == NEW | THEIRS
    assert not (folder / "stale").exists()
    assert (tmp_path / "link").is_symlink()


def test_failed_fit_changes_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing(used(tmp_path)) as staging:
        put(staging, NEW)
        raise KeyboardInterrupt
    assert contents(tmp_path) == OLD | THEIRS
    assert not list(tmp_path.glob(".msm/run-*"))


def test_killed_at_every_step(tmp_path, monkeypatch):
    outcomes = set()
    for step in itertools.count():
        folder = used(tmp_path / str(step))
        if not killed_at(step, fit, folder, NEW):
            break
        assert not {"old", "new"} <= set(contents(folder).values())
        with monkeypatch.context() as patch:
            read_only(patch)
            unrepaired = read(folder) | THEIRS
        killed_at(step % 9, read, folder)
        assert read(folder) == unrepaired
        assert unrepaired in (OLD | THEIRS, NEW | THEIRS)
        assert not list(folder.glob(".msm/run-*"))
        outcomes.add(unrepaired["model.json"])
        fit(folder, {"model.json": "last"})
        assert contents(folder) == {"model.json": "last"} | THEIRS
    assert outcomes == {"old", "new"}


@pytest.mark.parametrize("lasting", [False, True])
def test_disk_full_at_every_step(tmp_path, monkeypatch, lasting):
    failures = 0
    for step in range(50):
        folder, expected = used(tmp_path / str(step)), NEW
        with monkeypatch.context() as patch:
            sabotage(patch, step, disk_full, lasting)
            try:
                fit(folder, NEW)
            except OSError as error:
                assert "No space left on device. What was there before is unchanged" in str(error)
                failures, expected = failures + 1, OLD
        assert read(folder) == expected | THEIRS
    assert 8 < failures < 50


def test_fits_at_once_do_not_mix(tmp_path):
    def refit(text):
        for _ in range(15):
            fit(tmp_path, {"model.json": text, "plots/a.svg": text, f"{text}.csv": text})

    refit("first")
    children = [start(refit, text) for text in "ab"]
    while any(child.is_alive() for child in children):
        seen = read(tmp_path)
        assert (len(seen), len(set(seen.values()))) == (3, 1)
        children[0].join(0.01)
    assert [finish(child) for child in children] == [0, 0]


@pytest.mark.parametrize("name", ["model.json", "plots", "model.json/inside"])
def test_their_file_with_our_name_is_kept_and_so_is_the_new_fit(tmp_path, name):
    put(tmp_path, {name: "theirs"})
    with pytest.raises(InputError, match="will not overwrite"):
        check_writable(tmp_path, list(NEW))
    with pytest.raises(InputError, match="will not overwrite"):
        fit(tmp_path, NEW)
    assert (tmp_path / name).read_text(encoding="utf-8") == "theirs"
    assert [contents(refuge) for refuge in tmp_path.glob("new-results-*")] == [NEW]


def test_their_identical_file_stays_theirs(tmp_path):
    put(tmp_path, {"spec.yaml": "states"})
    fit(tmp_path, OLD | {"spec.yaml": "states"})
    fit(tmp_path, NEW)
    assert contents(tmp_path) == NEW | {"spec.yaml": "states"}


def test_manifest_cannot_reach_outside(tmp_path):
    folder = used(tmp_path / "results")
    put(tmp_path, {"outside/file": "safe"})
    (folder / "link").symlink_to(tmp_path / "outside")
    names = ["../outside/file", str(tmp_path / "outside/file"), "link/file", "link", ".resume/job.jsonl", "plots"]
    (folder / ".msm/files.json").write_text(
        json.dumps({"files": [*OLD, *names, "", ".", 3, [], "\0", "x" * 999]}), encoding="utf-8"
    )
    fit(folder, NEW)
    assert (folder / "link/file").read_text(encoding="utf-8") == "safe"
    (folder / "link").unlink()
    assert contents(folder) == NEW | THEIRS


def test_adding_replaces_only_what_it_names(tmp_path):
    with reading(used(tmp_path)), adding(tmp_path, replaces=["plots/"]) as staging:
        put(staging, {"plots/b.svg": "added", "model.json": "added"})
    kept = {"stale/b.csv": "old", "fresh": "old"}
    assert contents(tmp_path) == THEIRS | kept | {"plots/b.svg": "added", "model.json": "added"}
    fit(tmp_path, NEW)
    assert contents(tmp_path) == NEW | THEIRS


def test_checks_of_one_fit_are_not_added_to_another(tmp_path):
    read(used(tmp_path))
    assert finish(start(fit, tmp_path, NEW)) == 0
    with pytest.raises(InputError, match="Another fit"), adding(tmp_path) as staging:
        put(staging, {"checks.csv": "old"})
    assert contents(tmp_path) == NEW | THEIRS


def test_reader_without_a_lock_notices_a_refit(tmp_path, monkeypatch):
    used(tmp_path)
    read_only(monkeypatch)
    with pytest.raises(InputError, match="while it was being read"), reading(tmp_path):
        monkeypatch.undo()
        fit(tmp_path, NEW)


def test_checking_and_reading_create_nothing(tmp_path):
    check_writable(tmp_path / "a" / "b")
    read(tmp_path)
    assert not list(tmp_path.iterdir())
    check_writable(used(tmp_path), list(OLD))


@pytest.mark.parametrize("name", ["file", "file/results", "loop", "x" * 999], ids=lambda name: name[:12])
def test_impossible_folder_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match="Cannot write results"):
        check_writable(tmp_path / name)
    with pytest.raises(InputError, match="Cannot write results"):
        fit(tmp_path / name, NEW)


def test_one_file_is_written_whole_or_not_at_all(tmp_path, monkeypatch):
    write_file(tmp_path / "a", b"first")
    (tmp_path / "a").chmod(0o600)
    (tmp_path / "link").symlink_to("a")
    write_file(tmp_path / "link", b"second")
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="Cannot write"):
        write_file(tmp_path, b"")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        write_file(tmp_path / "a", b"third")
    assert contents(tmp_path) == {"a": "second", "link": "second"}
