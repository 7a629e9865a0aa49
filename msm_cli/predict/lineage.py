"""What each covariate is worked out from, and so what a profile may give in its place."""

from collections.abc import Collection, Iterable, Iterator

from msm_cli.expressions.tree import Text, walk
from msm_cli.spec.schema import TIME_IN_STATE, Spec


class Lineage:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.definitions = {name: definition for name, definition in spec.derive.items() if name != spec.data.time}
        # From a call, such as `first(age)`, to its argument.
        self.aggregates = {
            call: argument
            for definition in spec.derive.values()
            for call, (_, argument) in definition.aggregates.items()
        }

    def parts(self, name: str) -> frozenset[str]:
        """What a name can be worked out from.

        For one subject, first(x), last(x) and previous(x) are x, unless x moves.
        """
        argument = self.aggregates.get(name)
        expression = argument or self.definitions.get(name)
        if self.spec.data.dates and expression and expression.dates:
            return frozenset()  # a profile has no date of birth, from which to put a date on the scale of time
        if argument is not None and not any(map(self.spec.depends_on_time, argument.names)):
            return argument.names - self.spec.constants.keys()
        if name in self.definitions:
            return self.definitions[name].names - self.spec.constants.keys()
        return frozenset()

    def ancestry(self, names: Iterable[str]) -> set[str]:
        """These names, their parts, and the parts of those."""
        ancestors = set(names)
        unexplored = list(ancestors)
        while unexplored:
            fresh = self.parts(unexplored.pop()) - ancestors
            ancestors |= fresh
            unexplored += fresh
        return ancestors

    def inputs(self, name: str, given: Collection[str]) -> Iterator[str]:
        """The given names that this one rests on, and the absent ones that it needs."""
        if name in (self.spec.data.time, TIME_IN_STATE):
            return
        if name not in given and (self.spec.depends_on_time(name) or not self.ancestry([name]).isdisjoint(given)):
            for part in sorted(self.parts(name)):
                yield from self.inputs(part, given)
        else:
            yield name

    def is_compared(self, name: str) -> bool:
        """Whether a derived covariate or a reward switches on it, as in `sex == 1`."""
        expressions = [*self.definitions.values(), *(payment.amount for payment in self.spec.counted_payments)]
        switches = (switch for expression in expressions for switch in expression.switches())
        return any(name in switch.names for switch in switches)


def quoted_texts(spec: Spec) -> set[str]:
    """Without data, the only levels that are known are those that the spec's expressions name."""
    expressions = [*spec.derive.values(), *(payment.amount for payment in spec.payments)]
    nodes = (node for expression in expressions for node in walk(expression.tree))
    return {node.value for node in nodes if isinstance(node, Text)}
