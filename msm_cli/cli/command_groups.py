"""The commands, grouped by the task that they serve, and their listing in `msm --help`."""

from collections.abc import Callable
from typing import Any

from typer.core import TyperGroup

from msm_cli.cli import (
    comparing,
    decoding,
    diagnosing,
    fitting,
    forecasting,
    predictions,
    preparing,
    showing_fits,
    simulating,
    sweeping,
    testing,
)

COMMANDS_BY_TASK: dict[str, list[Callable[..., None]]] = {
    "Prepare": [preparing.example, preparing.init, preparing.check, preparing.schema],
    "Fit": [fitting.fit, showing_fits.show],
    "Check and compare": [diagnosing.diagnose, testing.test, comparing.compare, sweeping.sweep],
    "Predict for a profile or a population": [
        predictions.predict,
        predictions.expectancy,
        predictions.hazards,
        predictions.rewards,
    ],
    "Predict for each subject": [forecasting.forecast, decoding.decode],
    "Simulate": [simulating.simulate, simulating.study],
}


class ListedByTask(TyperGroup):
    """Typer's own groups are panels drawn by rich, whose import would slow `msm --help`."""

    # The arguments' classes are click's, or in later releases of Typer those of its private copy of click.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(len(name) for name in self.commands)
        for task, commands in COMMANDS_BY_TASK.items():
            names = [command.__name__ for command in commands]
            with formatter.section(task):
                # A summary that is too long for the line is wrapped, where Typer would cut it short.
                formatter.write_dl([(name.ljust(width), self.commands[name].help) for name in names])
