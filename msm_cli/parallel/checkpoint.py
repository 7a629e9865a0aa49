"""Finished tasks' results on disk, a JSON line each, so that an interrupted run can resume."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

_APPEND = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)


class Checkpoint:
    """Only ever a saving of time: whatever cannot be read or written is computed again."""

    def __init__(self, folder: Path | None, key: str, count: int) -> None:
        name = hashlib.sha256(json.dumps([key, count]).encode()).hexdigest()[:32]
        self._path = None if folder is None else folder / f"{name}.jsonl"
        self._count = count

    def load(self) -> dict[int, Any]:
        results: dict[int, Any] = {}
        if self._path is None:
            return results
        with suppress(OSError), self._path.open("rb") as lines:
            for line in lines:
                # A torn line lacks its closing brace, so it never parses as a shorter value.
                with suppress(ValueError, TypeError, KeyError, RecursionError):
                    record = json.loads(line)
                    if type(record["index"]) is int and 0 <= record["index"] < self._count:
                        results[record["index"]] = record["result"]
        return results

    def append(self, texts: dict[int, str]) -> None:
        if self._path is None:
            return
        # One appending write keeps two runs' lines apart; starting with a line break seals off a torn line.
        lines = "".join(f'\n{{"index": {index}, "result": {text}}}' for index, text in texts.items())
        with suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self._path, _APPEND, 0o666)
            try:
                os.write(descriptor, lines.encode())
            finally:
                os.close(descriptor)

    def remove(self) -> None:
        if self._path is None:
            return
        with suppress(OSError):
            self._path.unlink()
            self._path.parent.rmdir()  # unless another job's results are in it
