"""The titles of predictions, for their tables and their plots. Each says whatever was asked that its rows do not."""

from collections.abc import Sequence

from msm_cli.model.display_names import DisplayNames
from msm_cli.report.labels import expectancy_name, hazard_label, in_units
from msm_cli.spec.reward_blocks import discount_text
from msm_cli.spec.schema import Spec


def of_probabilities(ever: bool, time_in_state: float | None) -> str:
    title = "Probability of having entered" if ever else "Transition probabilities"
    return title + _after(time_in_state)


def of_expectancies(
    spec: Spec,
    until: float,
    discount: float = 0.0,
    stay: bool = False,
    entries: bool = False,
    until_first: Sequence[str] = (),
    time_in_state: float | None = None,
) -> str:
    """For a table. A plot gives the unit on its axis, and the time in state in its note."""
    title = what_is_counted(spec, until, discount, stay, entries, until_first) + _after(time_in_state)
    return title if entries else in_units(spec, title)


def what_is_counted(
    spec: Spec, until: float, discount: float, stay: bool, entries: bool, until_first: Sequence[str]
) -> str:
    over_whole_lives = "Mean number of entries" if entries else expectancy_name(spec)
    title = f"{'Mean stay' if stay else over_whole_lives} up to {until:g}"
    if until_first:
        title += f" or first reaching {' or '.join(map(DisplayNames.of(spec).state, until_first))}"
    if discount:
        title += f", discounted at {discount_text(discount)}"
    return title


def of_decomposition(title: str, is_standardised: bool) -> str:
    """Its rows are all differences, so none says that they are means over a population."""
    return f"{title}: parts of the {'standardised ' if is_standardised else ''}gap"


def of_rewards(spec: Spec, until: float, discount: float | None) -> str:
    """`discount` is in place of each reward's own."""
    rates = {name: discount_text(reward.discount) for name, reward in spec.rewards.items()}
    common = set(rates.values()) if discount is None else {discount_text(discount)}
    title = f"Rewards up to {until:g}"
    if common == {discount_text(0.0)}:
        return f"{title}, undiscounted"
    if len(common) == 1:
        return f"{title}, discounted at {common.pop()}"
    return f"{title}, discounted at " + ", ".join(f"{rate} ({name})" for name, rate in rates.items())


def of_hazards(spec: Spec) -> str:
    return hazard_label(spec).replace("Hazard", "Hazards").replace(", log scale", "")


def _after(time_in_state: float | None) -> str:
    return f", after {time_in_state:g} in the first state" if time_in_state else ""
