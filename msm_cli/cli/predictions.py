"""`msm predict`, `msm expectancy`, `msm hazards` and `msm rewards`"""

from typing import TYPE_CHECKING, Annotated

import typer

from msm_cli.cli import options, plotting, tabling

if TYPE_CHECKING:
    from msm_cli.api.predictions import Options

At = Annotated[list[str], typer.Option("--at", metavar="T[,T...]", help="Times, on the data's scale.")]
Until = Annotated[float, typer.Option(metavar="T", help="The time at which counting stops.")]
Discount = Annotated[str | None, typer.Option(metavar="RATE", help="Per unit of time: 3.5%, or a continuous rate.")]
Profile = Annotated[list[str] | None, typer.Option("--profile", metavar="NAME", help="Default: all of the spec's.")]
With = Annotated[list[str] | None, typer.Option("--with", metavar="NAME=VALUE", help="Change or define a profile.")]
Contrast = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B", help="Two profiles, or NAME=A,NAME=B: adds their difference and ratio."),
]
Over = Annotated[str | None, typer.Option(metavar="DATA", help="Standardise: the mean over the people in this file.")]
By = Annotated[list[str] | None, typer.Option(metavar="NAME[=A,B...]", help="A result for each level or subgroup.")]
Hold = Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold still what moves with time.")]
FromState = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only the rows from this state.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change what needs no refit.")
]
Start = Annotated[list[str] | None, typer.Option(metavar="STATE=SHARE,...", help="Add rows for this mix of states.")]
StartTime = Annotated[float | None, typer.Option(metavar="T", help="An earlier time at which the mix holds.")]
TimeInState = Annotated[float | None, typer.Option(metavar="T", help="Time already spent in the state. Default: 0.")]
Draws = Annotated[int | None, typer.Option(metavar="N", help="Parameter draws; 0 for no intervals.")]
KeepDraws = Annotated[bool, typer.Option("--keep-draws", help="A row for each draw, in place of intervals.")]
Piece = Annotated[float | None, typer.Option(metavar="H", help="Hold hazards constant over pieces this long.")]


def predict(
    context: typer.Context,
    model: options.ModelArgument,
    from_time: Annotated[float, typer.Option("--from", metavar="T", help="The starting time, on the data's scale.")],
    to: Annotated[list[str] | None, typer.Option("--to", metavar="T[,T...]", help="Later times.")] = None,
    cycle: Annotated[str | None, typer.Option(metavar="H", help="A matrix for each cycle, as in 1 or 1/12.")] = None,
    cycles: Annotated[int | None, typer.Option(metavar="N", help="How many cycles, in place of --to.")] = None,
    ever: Annotated[list[str] | None, typer.Option(metavar="STATE,...", help="Having entered any of these.")] = None,
    profile: Profile = None,
    covariates: With = None,
    contrast: Contrast = None,
    over: Over = None,
    by: By = None,
    hold: Hold = None,
    from_state: FromState = None,
    overrides: Overrides = None,
    start: Start = None,
    start_time: StartTime = None,
    time_in_state: TimeInState = None,
    draws: Draws = None,
    keep_draws: KeepDraws = False,
    piece: Piece = None,
    plot: plotting.Plot = None,
    bare: plotting.Bare = False,
    size: plotting.Size = None,
    dpi: plotting.Dpi = None,
    wide: tabling.Wide = False,
    digits: tabling.Digits = None,
    format: options.OutputFormat = None,
    output: tabling.Output = None,
) -> None:
    """Transition probabilities, or cumulative incidence."""
    from msm_cli.api import predictions

    style = tabling.style_of(context)
    times = options.numbers(to, "--to") if to else None
    length = None if cycle is None else options.number(cycle, "--cycle")
    table = predictions.predict(
        model, from_time, times, cycle=length, cycles=cycles, ever=options.names(ever), **_shared(context)
    )
    tabling.show_prediction(table, style)


def expectancy(
    context: typer.Context,
    model: options.ModelArgument,
    at: At,
    until: Until,
    discount: Discount = None,
    stay: Annotated[bool, typer.Option("--stay", help="The mean length of one stay in each state.")] = False,
    entries: Annotated[bool, typer.Option("--entries", help="The mean number of entries to each state.")] = False,
    until_first: Annotated[
        list[str] | None, typer.Option(metavar="STATE,...", help="Stop counting on reaching any of these.")
    ] = None,
    decompose: Annotated[bool, typer.Option("--decompose", help="Split the contrast's difference by source.")] = False,
    profile: Profile = None,
    covariates: With = None,
    contrast: Contrast = None,
    over: Over = None,
    by: By = None,
    hold: Hold = None,
    from_state: FromState = None,
    overrides: Overrides = None,
    start: Start = None,
    start_time: StartTime = None,
    time_in_state: TimeInState = None,
    draws: Draws = None,
    keep_draws: KeepDraws = False,
    piece: Piece = None,
    plot: plotting.Plot = None,
    bare: plotting.Bare = False,
    size: plotting.Size = None,
    dpi: plotting.Dpi = None,
    wide: tabling.Wide = False,
    digits: tabling.Digits = None,
    format: options.OutputFormat = None,
    output: tabling.Output = None,
) -> None:
    """Life expectancy in each state."""
    from msm_cli.api import predictions

    style = tabling.style_of(context)
    times = options.numbers(at, "--at")
    stops = options.names(until_first)
    table = predictions.expectancy(
        model,
        times,
        until,
        discount=0.0 if discount is None else discount,
        stay=stay,
        entries=entries,
        until_first=stops,
        decompose=decompose,
        **_shared(context),
    )
    tabling.show_prediction(table, style)


def hazards(
    context: typer.Context,
    model: options.ModelArgument,
    at: At,
    profile: Profile = None,
    covariates: With = None,
    contrast: Contrast = None,
    over: Over = None,
    by: By = None,
    hold: Hold = None,
    from_state: FromState = None,
    overrides: Overrides = None,
    start: Start = None,
    start_time: StartTime = None,
    time_in_state: TimeInState = None,
    draws: Draws = None,
    keep_draws: KeepDraws = False,
    piece: Piece = None,
    plot: plotting.Plot = None,
    bare: plotting.Bare = False,
    size: plotting.Size = None,
    dpi: plotting.Dpi = None,
    wide: tabling.Wide = False,
    digits: tabling.Digits = None,
    format: options.OutputFormat = None,
    output: tabling.Output = None,
) -> None:
    """The hazard of each transition."""
    from msm_cli.api import predictions

    style = tabling.style_of(context)
    table = predictions.hazards(model, options.numbers(at, "--at"), **_shared(context))
    tabling.show_prediction(table, style)


def rewards(
    context: typer.Context,
    model: options.ModelArgument,
    at: At,
    until: Until,
    discount: Discount = None,
    cost: Annotated[str | None, typer.Option(metavar="NAME", help="With --contrast: the reward to be paid.")] = None,
    effect: Annotated[str | None, typer.Option(metavar="NAME", help="With --cost: the reward to be gained.")] = None,
    threshold: Annotated[
        list[str] | None, typer.Option(metavar="X[,Y...]", help="What a unit of the effect is worth.")
    ] = None,
    profile: Profile = None,
    covariates: With = None,
    contrast: Contrast = None,
    over: Over = None,
    by: By = None,
    hold: Hold = None,
    from_state: FromState = None,
    overrides: Overrides = None,
    start: Start = None,
    start_time: StartTime = None,
    time_in_state: TimeInState = None,
    draws: Draws = None,
    keep_draws: KeepDraws = False,
    piece: Piece = None,
    plot: plotting.Plot = None,
    bare: plotting.Bare = False,
    size: plotting.Size = None,
    dpi: plotting.Dpi = None,
    wide: tabling.Wide = False,
    digits: tabling.Digits = None,
    format: options.OutputFormat = None,
    output: tabling.Output = None,
) -> None:
    """QALYs, costs and cost-effectiveness."""
    from msm_cli.api import rewarding

    style = tabling.style_of(context)
    table = rewarding.rewards(
        model,
        options.numbers(at, "--at"),
        until,
        discount=discount,
        cost=cost,
        effect=effect,
        threshold=options.numbers(threshold or (), "--threshold"),
        **_shared(context),
    )
    tabling.show_prediction(table, style)


def _shared(context: typer.Context) -> "Options":
    """The options that the commands have in common, as the Python functions take them."""
    given = context.params
    start = {name: options.number(text, "--start") for name, text in options.pairs(given["start"], "--start").items()}
    return {
        "profile": options.names(given["profile"]),
        "covariates": options.pairs(given["covariates"], "--with"),
        "contrast": options.names(given["contrast"]),
        "over": given["over"],
        "by": given["by"],
        "hold": options.pairs(given["hold"], "--hold"),
        "from_state": options.names(given["from_state"]),
        "overrides": given["overrides"] or (),
        "start": start or None,
        "start_time": given.get("start_time"),
        "time_in_state": given["time_in_state"],
        "draws": given["draws"],
        "keep_draws": given["keep_draws"],
        "piece": given["piece"],
        **plotting.plot_options(context),
    }
