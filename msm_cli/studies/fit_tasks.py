"""What sweeps and studies share in running many fits as tasks."""

import hashlib
from dataclasses import dataclass

from msm_cli import __version__
from msm_cli.errors import InputError
from msm_cli.parallel.backlog import fault_text


@dataclass(frozen=True)
class Failure:
    """A fit that gave no result. It is reported, and does not cost the other fits."""

    reason: str
    was_refused: bool = False  # as bad input, rather than breaking down

    @classmethod
    def caused_by(cls, error: Exception) -> "Failure":
        if isinstance(error, MemoryError):  # says nothing of the fit: the run stops, and can be resumed
            raise error
        return cls(fault_text(error), was_refused=isinstance(error, InputError))


def job_key(command: str, *inputs: object) -> str:
    """A name for all that decides a job's results, so that it resumes from no other job's checkpoints."""
    description = repr((__version__, command, inputs))
    return f"{command} {hashlib.sha256(description.encode()).hexdigest()}"
