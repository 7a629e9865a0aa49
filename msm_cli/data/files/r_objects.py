"""R's objects, as far as a data frame needs them: vectors, lists and their attributes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from msm_cli.arrays import Floats


@dataclass
class RObject:
    """Also stands for whatever holds no data: NULL, a function, an environment."""

    attributes: dict[str, "RObject"] = field(default_factory=dict, kw_only=True)

    def strings(self, attribute: str) -> list:
        """An attribute that is text, such as "class" or "names". Empty if the object does not have it."""
        vector = self.attributes.get(attribute)
        return vector.values().tolist() if isinstance(vector, Vector) else []


@dataclass
class Symbol(RObject):
    name: str


@dataclass
class List(RObject):
    elements: list[RObject]


@dataclass
class Pairlist(RObject):
    """How a workspace and an object's attributes are stored."""

    names: list[str]
    elements: list[RObject]

    def by_name(self) -> dict[str, RObject]:
        return dict(zip(self.names, self.elements, strict=True))


@dataclass
class Vector(RObject, ABC):
    """Logicals, integers, doubles or text. NA is masked in the first two, NaN among doubles, and None in text."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def values(self) -> np.ndarray: ...

    def floats(self) -> Floats:
        return np.ma.filled(self.values().astype(float), np.nan)


@dataclass
class StoredVector(Vector):
    stored: np.ndarray

    def __len__(self) -> int:
        return len(self.stored)

    def values(self) -> np.ndarray:
        return self.stored


@dataclass
class Sequence(Vector):
    """1:n, stored as its length, start and step. It is written out only if it is used."""

    length: int
    start: float
    step: float
    dtype: type

    def __len__(self) -> int:
        return self.length

    def values(self) -> np.ndarray:
        return (self.start + self.step * np.arange(self.length)).astype(self.dtype)


@dataclass
class NumbersAsText(Vector):
    """as.character() of numbers, which R puts off until they are looked at."""

    numbers: Vector

    def __len__(self) -> int:
        return len(self.numbers)

    def values(self) -> np.ndarray:
        return np.array([_as_character(number) for number in self.numbers.floats().tolist()], dtype=object)


def _as_character(number: float) -> str | None:
    if np.isnan(number):
        return None
    return f"{number:.0f}" if number.is_integer() else f"{number:.15g}"


def from_compact_form(form: str, state: RObject) -> RObject:
    """The vector that one of base R's alternative representations (ALTREP) stands for."""
    if isinstance(state, Vector) and form in ("compact_intseq", "compact_realseq"):
        length, start, step = state.floats()
        return Sequence(int(length), start, step, np.int32 if form == "compact_intseq" else np.float64)
    if isinstance(state, Pairlist | List):
        inner = state.elements[0]
        if form.startswith("wrap_"):
            return inner
        if form == "deferred_string" and isinstance(inner, Vector):
            return NumbersAsText(inner)
    return RObject()
