"""An entry of `constraints`, and the way in which it, or a prior, picks coefficients."""

from msm_cli.spec.fields import (
    Block,
    Number,
    SomeTexts,
    Text,
    key,
)


class CoefficientChoice(Block):
    """The keys by which an entry of a list says where its term is. See `model/chosen_coefficients.py`."""

    part: Text = key("The part of the model, as in estimates.csv.", "hazard")
    # In a Spec, transitions are labels, with `any` already expanded.
    targets: SomeTexts | None = key("Where it applies, as in estimates.csv. Default: all with the term.", None)
    transitions: SomeTexts | None = key("The targets, if the part is hazard; any matches every state.", None)

    @property
    def is_of_hazards(self) -> bool:
        return self.part == "hazard"

    @property
    def listed(self) -> tuple[str, ...]:
        """The targets, under either key. None are listed if all are meant."""
        return self.targets or self.transitions or ()

    @property
    def target_lists(self) -> dict[str, tuple[str, ...]]:
        """Those of its keys that list targets, and were written."""
        lists = {name: getattr(self, name, None) for name in ("targets", "transitions", "opposite")}
        return {name: targets for name, targets in lists.items() if targets}


class Constraint(CoefficientChoice):
    equal: Text | None = key("A term that has one coefficient on all the targets.", None)
    fix: Text | None = key("A term that is held at value.", None)
    value: Number | None = key("The number at which fix holds its term.", None)
    opposite: SomeTexts | None = key("Targets that share the coefficient of equal with its sign changed.", None)

    def reaches(self, part: str, target: str) -> bool:
        """Whether it applies to this target, should that have its term."""
        return part == self.part and (not self.listed or target in (*self.listed, *(self.opposite or ())))
