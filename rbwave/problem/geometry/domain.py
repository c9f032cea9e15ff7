"""The tables ``domain``, ``units`` and ``recording``."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic.dataclasses import dataclass

from rbwave.problem.tables.schema import Positive, count, optional, per_axis, positive, text, validator
from rbwave.records.units import length_unit, time_unit


@dataclass(frozen=True)
class Domain:
    size: Annotated[tuple[float, ...], validator(lambda value: tuple(map(positive, per_axis(value))))]
    duration: Positive
    boundary: Any = None


def _unit(canonical: Callable[[str], str]) -> Any:
    return optional(lambda value: canonical(text(value)))


@dataclass(frozen=True)
class Units:
    """The units of all numbers in a problem.

    Attributes
    ----------
    length, time : str or None
        A symbol such as "mm" or "us", or None where the problem names none.
    """

    length: Annotated[str | None, _unit(length_unit)] = None
    time: Annotated[str | None, _unit(time_unit)] = None

    def of(self, word: str) -> str | None:
        """Return the unit of a quantity such as "speed", "damping" or "length", or None if it is not known."""
        speed = self.length and self.time and f"{self.length}/{self.time}"
        rate = self.time and f"1/{self.time}"
        lengths = {"thickness": self.length, "length": self.length}
        return {"speed": speed, "damping": rate, "frequency": rate, "time": self.time, **lengths}.get(word)


@dataclass(frozen=True)
class RecordingTable:
    samples: Annotated[int, validator(count, low=2, high=1_000_000)] = 501
