"""The `life_table` block: where the table is, and what in the data picks its rows."""

from typing import Literal

from msm_cli.spec.fields import Block, ColumnName, CovariateNames, Text, key

TableUse = Literal["only", "add", "multiply"]


class LifeTableSettings(Block):
    file: Text = key("The table's file, in any format that data can have. It is found from the spec's folder.")
    age: ColumnName = key("The time column, or a name derived from it, that gives the age.")
    year: ColumnName | None = key("The same for the calendar year, if the table has a column year.", None)
    by: CovariateNames = key("Other columns of both the table and the data, such as sex.", ())
    rate: ColumnName | None = key("The table's column of rates, per unit of age.", None)
    probability: ColumnName | None = key("Or its column of the chances of dying before the next row's age.", None)

    @property
    def clocks(self) -> dict[str, str]:
        """The name under each of the keys `age` and `year` that is given."""
        return {"age": self.age, "year": self.year} if self.year else {"age": self.age}

    @property
    def names(self) -> tuple[str, ...]:
        """All that picks a row."""
        return (*self.clocks.values(), *self.by)
