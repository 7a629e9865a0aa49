"""`--plot` and the options that go with it, for every command that draws."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from msm_cli.report.plots.plot_file import PlotOptions

Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw the result, as .png, .svg or .pdf.")]
Bare = Annotated[bool, typer.Option("--bare", help="Draw the plot without its title and note.")]
Size = Annotated[str | None, typer.Option(metavar="WxH", help="Of the plot: 7x4 (inches), 85x60mm, or a width alone.")]
Dpi = Annotated[int | None, typer.Option(metavar="N", help="Dots per inch of a .png plot. Default: 200.")]


def plot_options(context: typer.Context) -> "PlotOptions":
    """As the Python functions take them."""
    given = context.params
    return {"plot": given["plot"], "bare": given["bare"], "size": given["size"], "dpi": given["dpi"]}
