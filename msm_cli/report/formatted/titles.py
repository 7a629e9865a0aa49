"""The titles of tables of predictions. Each says whatever was asked that its rows do not."""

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
    over_whole_lives = "Mean number of entries" if entries else expectancy_name(spec)
    title = f"{'Mean stay' if stay else over_whole_lives} up to {until:g}"
    if until_first:
        title += f" or first reaching {' or '.join(map(DisplayNames.of(spec).state, until_first))}"
    if discount:
        title += f", discounted at {discount_text(discount)}"
    title += _after(time_in_state)
    return title if entries else in_units(spec, title)


def of_hazards(spec: Spec) -> str:
    return hazard_label(spec).replace("Hazard", "Hazards").replace(", log scale", "")


def _after(time_in_state: float | None) -> str:
    return f", after {time_in_state:g} in the first state" if time_in_state else ""
