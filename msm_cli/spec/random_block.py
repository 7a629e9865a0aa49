"""The covariate `{random: centre}`."""

from msm_cli.spec.fields import Block, ColumnName, key


class RandomEffect(Block):
    random: ColumnName = key("The covariate, such as a centre, whose levels each have a normal effect.")

    @property
    def names(self) -> tuple[str, ...]:
        return (self.random,)

    @property
    def title(self) -> str:
        return self.random
