"""A task packed for a worker, with what else it needs of the calling process: a worker inherits nothing."""

import importlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, chdir, contextmanager
from dataclasses import dataclass

from msm_cli.callers import is_on_the_command_line, on_the_command_line
from msm_cli.parallel.backlog import Task
from msm_cli.parallel.tuning import importing

# Tasks import these only as they run. A worker does so beforehand, lest it hold a batch that others could have done.
SLOW_IMPORTS = ("numba", "scipy.special", "matplotlib.figure")

Setting = Callable[[], AbstractContextManager]
_settings: list[Setting] = []


@contextmanager
def also_in_workers(setting: Setting) -> Iterator[None]:
    """Tasks that go to this machine's workers during this block run within `with setting():`."""
    _settings.append(setting)
    try:
        yield
    finally:
        _settings.remove(setting)


def import_all(modules: Iterable[str]) -> None:
    missing = [module for module in modules if module not in sys.modules]
    if not missing:
        return
    with importing():
        for module in missing:
            importlib.import_module(module)


@dataclass(frozen=True)
class Parcel:
    job: str  # tells this task from any other that a worker has had
    folder: str  # the working directory
    import_path: list[str]
    modules: list[str]
    pickled_settings: bytes
    pickled_task: bytes

    @classmethod
    def of(cls, task: Task) -> "Parcel":
        import cloudpickle  # unlike pickle, it can send lambdas, and classes from a script or a notebook

        settings = list(_settings)
        if is_on_the_command_line():
            settings.append(on_the_command_line)
        return cls(
            job=secrets.token_hex(8),
            folder=os.getcwd(),
            import_path=list(sys.path),
            modules=[module for module in SLOW_IMPORTS if module in sys.modules],
            pickled_settings=cloudpickle.dumps(settings),
            pickled_task=cloudpickle.dumps(task),
        )

    def unpack(self, surroundings: ExitStack) -> Task:
        """The task. This process is set up as the caller's was until `surroundings` is closed."""
        sys.path[:] = self.import_path
        surroundings.enter_context(chdir(self.folder))
        import_all(self.modules)
        for setting in pickle.loads(self.pickled_settings):
            surroundings.enter_context(setting())
        return pickle.loads(self.pickled_task)
