"""Read and write a results folder without losing earlier results or touching files that are not ours."""

import errno
import filecmp
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from msm_cli.callers import option
from msm_cli.errors import InputError
from msm_cli.results import swap
from msm_cli.results.swap import JOURNAL, MANIFEST, PRIVATE

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
# The fit that this process last read or wrote in each folder: what it adds must belong to that fit.
_fit_seen: dict[Path, object] = {}


def choose_another() -> str:
    return f"Choose another folder with {option('-o')}."


class FolderRefused(InputError):
    """The system would not let files in a folder be changed, though they might be written elsewhere."""

    def __init__(self, folder: Path, error: OSError, remedy: str | None = None) -> None:
        self.reason = _reason(error)
        super().__init__(f"Cannot write results to {folder}: {self.reason}. {remedy or choose_another()}")


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield an empty directory. If the block succeeds, its files become all of our files in `folder`."""
    folder = _real(folder)
    fit = secrets.token_hex(8)
    with _new_run(folder) as run:
        yield run / "new"
        with _locked(folder):
            _publish(folder, run, fit, is_stale=lambda name: True)
    _fit_seen[folder] = fit


@contextmanager
def adding(folder: Path, replaces: Sequence[str] = ()) -> Iterator[Path]:
    """Like `replacing`, but our other files stay, except those whose relative paths start with one of `replaces`.

    Refused if another run has replaced the fit since this process last read it.
    """
    folder = _real(folder)
    with _new_run(folder) as run:
        with _locked(folder):
            fit = _fit_seen.get(folder, _current_fit(folder))
        yield run / "new"
        with _locked(folder):
            if _current_fit(folder) != fit:
                raise InputError(f"Another fit has replaced the one in {folder} meanwhile. Run this command again.")
            _publish(folder, run, fit, is_stale=lambda name: name.startswith(tuple(replaces)))


@contextmanager
def reading(folder: Path) -> Iterator[Path]:
    """Yield a directory in which our files all belong to one fit. Other runs wait to write, so be brief."""
    real = _real(folder)
    with ExitStack() as stack:
        view = folder
        if os.path.isdir(real / PRIVATE) and not os.path.islink(real / PRIVATE):
            try:
                stack.enter_context(_locked(real))
            except OSError:
                view = stack.enter_context(_read_only_view(folder))
        _fit_seen[real] = _current_fit(real)
        yield view


def check_writable(folder: Path, names: Sequence[str] = (), remedy: str | None = None) -> None:
    """Refuse now a folder that could not take results later, or where one of `names` is somebody else's file."""
    real = _real(folder)
    try:
        nearest = next(path for path in [real, *real.parents] if _exists(path))
        for place in [nearest, *filter(_exists, [real / PRIVATE])]:
            # Not a TemporaryFile: on Windows that takes a refusal for a name in use, and tries billions more.
            with _scratch_name(place) as probe:
                probe.write_bytes(b"\0")
    except OSError as error:
        raise FolderRefused(folder, error, remedy) from None
    with reading(folder) as view:
        ours = _our_files(view) if view == folder else list(names)
        taken = _obstacles(real, names, ours)
        if taken:
            raise InputError(_in_the_way(folder, taken))


def hindrance(folder: Path) -> str | None:
    """Why our files in a writable folder could not be replaced just now, if there is a reason."""
    real = _real(folder)
    try:
        if not os.path.exists(real / MANIFEST) or os.path.islink(real / PRIVATE):
            return None
        with _locked(real):
            for name in _our_files(real):
                os.rename(real / name, real / name)  # changes nothing, but Windows refuses it for an open file
    except OSError as error:
        return _reason(error)
    return None


@contextmanager
def _scratch_name(place: Path) -> Iterator[Path]:
    """A name that nobody else uses. Whatever has it at the end is removed."""
    path = place / f".msm-{secrets.token_hex(8)}.tmp"
    try:
        yield path
    finally:
        with suppress(OSError):
            path.unlink()


def write_file(path: Path, content: bytes) -> None:
    """Write one file, whole or not at all."""
    try:
        if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
            path.write_bytes(content)
        else:
            _write_beside_and_rename(_real(path), content)
    except BrokenPipeError:
        raise
    except OSError as error:
        if error.errno in _DISK_FULL:
            raise _disk_full(path, error) from None
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place for it.") from None


def _write_beside_and_rename(path: Path, content: bytes) -> None:
    if not _exists(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    with _scratch_name(path.parent) as draft:
        with draft.open("xb") as stream:
            with suppress(OSError):
                shutil.copymode(path, draft)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _exists(path: Path) -> bool:
    """Unlike `Path.exists`, this raises if the name could never exist, as under a file or in a loop of links."""
    try:
        path.stat()
    except FileNotFoundError:
        return False
    return True


def _current_fit(folder: Path) -> object:
    """The random token that each fit leaves in the manifest."""
    return swap.read_record(folder / MANIFEST).get("fit")


def _our_files(folder: Path) -> list[str]:
    return [name for name in swap.listed(swap.read_record(folder / MANIFEST), "files") if swap.holds(folder, name)]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the folder, having cleared up after runs that died. One thread may nest this."""
    with _acquired(FileLock(folder / PRIVATE / "lock", is_singleton=True), folder / PRIVATE):
        for run in swap.runs(folder):
            swap.undo(folder, run)
            with suppress(OSError):  # Among them the Timeout of a run that is still alive.
                with _sign_of_life(run):
                    pass
                shutil.rmtree(run)
        yield


def _acquired(lock: BaseFileLock, place: Path) -> AbstractContextManager:
    """Wait for another run, but not for a file system without locks, which older filelocks report as busy."""
    try:
        with suppress(Timeout):
            return lock.acquire(timeout=0)
        with _scratch_name(place) as unwanted, FileLock(unwanted, timeout=0):
            pass
    except (Timeout, NotImplementedError):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK)) from None
    return lock.acquire()


def _sign_of_life(run: Path) -> BaseFileLock:
    """A lock that a run holds while it lives. The system releases it however the run ends."""
    return FileLock(run / "alive", timeout=0)


@contextmanager
def _new_run(folder: Path) -> Iterator[Path]:
    """Yield a private directory for one run, with `new` inside it for the files to come."""
    if os.path.islink(folder / PRIVATE):
        raise InputError(_in_the_way(folder, [PRIVATE]))
    run = folder / PRIVATE / f"run-{secrets.token_hex(8)}"
    try:
        with ExitStack() as stack:
            run.parent.mkdir(parents=True, exist_ok=True)
            with _locked(folder):
                (run / "new").mkdir(parents=True)
                stack.enter_context(_sign_of_life(run))
            yield run
    except OSError as error:
        if error.errno in _DISK_FULL:
            raise _disk_full(folder, error) from None
        raise FolderRefused(folder, error) from None
    finally:
        if not os.path.exists(run / JOURNAL):  # Otherwise it still holds the earlier results.
            shutil.rmtree(run, ignore_errors=True)


def _publish(folder: Path, run: Path, fit: object, is_stale: Callable[[str], bool]) -> None:
    """Move the run's files into the folder, in place of those of ours that are stale or have the same names."""
    new = run / "new"
    ours = _our_files(folder)
    staged = sorted(path.relative_to(new).as_posix() for path in new.rglob("*") if not path.is_dir())
    reserved = [name for name in staged if not swap.is_output_name(name)]
    if reserved:
        raise ValueError(f"Not a name for a results file: {reserved[0]}")
    # The user's own identical file, such as the spec, needs no copy and stays theirs.
    incoming = [name for name in staged if name in ours or not _same_file(folder / name, new / name)]
    outgoing = [name for name in ours if is_stale(name) or name in incoming]
    taken = _obstacles(folder, incoming, outgoing)
    if taken:
        refuge = folder / f"new-results-{secrets.token_hex(3)}"
        new.rename(refuge)
        raise InputError(f"{_in_the_way(folder, taken)} This run's files are in {refuge}.")
    files = sorted((set(ours) - set(outgoing)) | set(incoming))
    swap.swap(folder, run, outgoing, incoming, {"fit": fit, "files": files})


def _same_file(theirs: Path, staged: Path) -> bool:
    return os.path.isfile(theirs) and filecmp.cmp(theirs, staged, shallow=False)


def _obstacles(folder: Path, names: Sequence[str], leaving: list[str]) -> list[str]:
    obstacles = {swap.obstacle(folder, name, leaving) for name in names}
    return sorted(obstacle for obstacle in obstacles if obstacle)


@contextmanager
def _read_only_view(folder: Path) -> Iterator[Path]:
    """With no lock to hold and no right to repair: copy out what a dead run displaced, and notice a live one."""
    before = _stamp(folder)
    unfinished = [run for run in swap.runs(folder) if (run / JOURNAL).exists()]
    try:
        if unfinished:
            with tempfile.TemporaryDirectory() as view:
                _copy_earlier_results(folder, unfinished[0], Path(view))
                yield Path(view)
        else:
            yield folder
    finally:
        if _stamp(folder) != before:
            raise InputError(f"Another run changed {folder} while it was being read. Run this command again.")


def _stamp(folder: Path) -> tuple[int, int] | None:
    """This changes with the first and the last move of every swap."""
    with suppress(OSError):
        status = (folder / MANIFEST).stat()
        return status.st_ino, status.st_ctime_ns
    return None


def _copy_earlier_results(folder: Path, run: Path, view: Path) -> None:
    for name in swap.listed(swap.read_record(run / JOURNAL), "earlier"):
        root = run / "old" if swap.holds(run, f"old/{name}") else folder
        if swap.holds(root, name):
            (view / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(root / name, view / name)


def _in_the_way(folder: Path, names: list[str]) -> str:
    return (
        f"{folder} already holds {', '.join(names)}, which msm has no record of writing and will not overwrite. "
        f"Move that away, or choose another folder with {option('-o')}."
    )


def _reason(error: OSError) -> str:
    if error.errno in _NO_LOCKS:
        return "its file system has no locks"
    if isinstance(error, PermissionError) and error.filename2:  # a file was being moved
        return f"{Path(error.filename).name} is open in another program, or protected"
    return error.strerror or str(error)


def _disk_full(path: Path, error: OSError) -> OSError:
    """Not an InputError, since nothing is wrong with what the user asked."""
    return OSError(error.errno, f"Cannot write {path}: {error.strerror}. What was there before is unchanged.")
