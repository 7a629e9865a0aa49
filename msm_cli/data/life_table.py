"""A life table as it is kept with a fit: rates per unit of age, whatever its file held."""

from pydantic import BaseModel, ConfigDict, model_validator


class AgeSchedule(BaseModel):
    """The rows of one group and year. Each holds from its age to the next, and the last holds on."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    group: tuple[str, ...]  # its level of each name in `life_table.by`
    year: float  # 0 in a table that has no years
    ages: tuple[float, ...]
    rates: tuple[float, ...]

    @model_validator(mode="after")
    def _check_rows(self) -> "AgeSchedule":
        if not self.ages or len(self.ages) != len(self.rates) or min(self.rates) < 0:
            raise ValueError("the life table needs a rate of 0 or more for each age")
        if list(self.ages) != sorted(set(self.ages)):
            raise ValueError("the life table's ages must rise")
        return self


class LifeTable(BaseModel):
    """The names of these fields are part of the saved format."""

    model_config = ConfigDict(frozen=True)

    source: str  # its file's name, for messages
    schedules: tuple[AgeSchedule, ...]  # by group, then by year
    is_closed: bool = False  # it ended in a probability of 1, which was given the rate of the row before

    @property
    def last_age(self) -> float:
        """From which some group's rate no longer changes."""
        return min(schedule.ages[-1] for schedule in self.schedules)

    def levels(self, position: int) -> tuple[str, ...]:
        """Those of the name at this position in `life_table.by`."""
        return tuple(dict.fromkeys(schedule.group[position] for schedule in self.schedules))
