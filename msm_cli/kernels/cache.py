"""Compiled kernels on disk: a file each, named by a hash of all that its machine code depends on.

numba's own cache has an index, which it writes before the code. If the second write fails after an upgrade, the new
index points at the old code. Here there is no index, and a file appears whole or not at all.
"""

import functools
import hashlib
import inspect
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

CHECKSUM_BYTES = hashlib.sha256().digest_size
# Settings from NUMBA_* variables that change the code.
_SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")


class KernelCache:
    """Stands in for one function's numba cache. Any failure costs a compilation, not the run."""

    def __init__(self, function: Callable[..., Any], uncached: Any, on_miss: Callable[[], None]) -> None:
        source = Path(inspect.getfile(function))
        self._uncached = uncached
        self._on_miss = on_miss
        self._rebuild = CompileResult._rebuild
        self._folder = _cache_folder(source.parent)
        self._name = f"{source.stem}.{function.__name__}"
        self._edition = _edition(source)

    def __getattr__(self, name: str) -> Any:
        """Whatever else numba asks of a cache is answered by its own empty one."""
        return getattr(object.__getattribute__(self, "_uncached"), name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            content = self._path(signature, context.codegen()).read_bytes()
            checksum = content[:CHECKSUM_BYTES]
            payload = content[CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() != checksum:
                raise ValueError("The entry is damaged.")
            # Loading needs only numba's memory allocator. Setting up the whole compiler would take 0.3 s.
            rtsys.initialize(context)
            return self._rebuild(context, *pickle.loads(payload))
        except Exception:
            self._on_miss()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
                return
            payload = dumps(compiled._reduce())
            _write_whole(self._path(signature, compiled.codegen), hashlib.sha256(payload).digest() + payload)
            self._remove_other_editions()

    def _path(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()  # its architecture, model and features
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        variant = _digest(repr([sys.version, numba.__version__, llvmlite.__version__, processor, settings, signature]))
        return self._folder / f"{self._name}-{self._edition}-{variant}.nbk"

    def _remove_other_editions(self) -> None:
        """Other processors' entries stay, since the machines of a cluster may share the folder."""
        for path in self._folder.glob(f"{self._name}-*.nbk"):
            if not path.name.startswith(f"{self._name}-{self._edition}-"):
                path.unlink()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@functools.cache
def _edition(source: Path) -> str:
    """A hash of the kernel's file, and of the files that say how it is compiled and stored."""
    here = Path(__file__)
    files = [source, here, here.with_name("compiling.py"), here.with_name("lane_rows.py")]
    return _digest(repr([file.read_bytes() for file in files]))


@functools.cache
def _cache_folder(package: Path) -> Path:
    """The first that can be written, of the places in which numba itself would look."""
    installation = f"{package.name}_{_digest(str(package))}"
    places = [package / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir, installation)]
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        places.insert(0, Path(chosen, installation).absolute())
    for place in places:
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            probe = place / f"{secrets.token_hex(8)}.tmp"
            probe.touch(exist_ok=False)
            probe.unlink()
            return place
    raise OSError("There is no folder for the cache.")


def _write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f"{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
