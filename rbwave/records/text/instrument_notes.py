"""What an instrument notes above or beside its samples: the sampling, the units and the channels' names."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from rbwave.records.corrections import DELAY, is_suspect
from rbwave.records.text.numbers import parse
from rbwave.records.text.titles import BRACKETS, time_unit, value_unit

_KEYS = {
    "interval": r"(sampl(e|ing)|time|x|t)?[ _]?(interval|increment)|(sampl(e|ing))[ _]?period|time[ _]?step"
    r"|[xt][ _]?incr?|delta[ _]?[xt]|dt",
    "rate": r"sampl(e|ing)[ _]?(rate|freq(uency)?)|fs|rate",
    "start": r"start([ _]?time)?|[xt][ _]?(0|org|origin|zero|start)",
    "time unit": r"(horizontal|time|x|t)[ _]?units?([ _]label)?|times?(?: (?:is |are )?in)",
    "unit": r"(vertical|y)[ _]?units?([ _]label)?",
    "name": r"source|channel([ _]name)?|waveform[ _]name",
}
#: Keys that notes may have, but that are ordinary titles of columns too.
_NOTE_KEYS = {
    **_KEYS,
    "interval": _KEYS["interval"] + r"|ts(?= *[=:(\[])",
    "delay": DELAY,
    "samples": r"n[ _]?(pts|points|samples)|(number[ _]of|num|total)[ _]?(points|samples)|samples|points",
}
#: Notes on an instrument's display and probe, which the samples in its export allow for already.
_DISPLAY = (
    r"(horizontal|vertical|time|[xy]|ch\w*)[ _]?(scale|offset|position)|probe|pt[ _]?off|y[ _]?zero"
    r"|trig(ger)?[ _]?(point|index|time)"
)
_TRIGGER = r"trigger[ _]?(?:point|index)"
#: Only instruments note these, and they count in seconds.
_INSTRUMENT = r"record[ _]?length|trig(ger)?[ _]?(time|point)|horizontal[ _]?scale|x_dimension|^increment|[xt]incr?\b"
_NOTE_START = r"(?:^|[\t,;#]) *"
_NUMBER = r"[-+]?[\d.,]*\d(?:e[-+]?\d+)?"
_QUANTITY = re.compile(rf"(?:\w+:)? *({_NUMBER}) *(\S*)", re.IGNORECASE)
_RATE_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def setting_kind(name: str) -> str | None:
    """Return what a setting or a variable of this name gives, such as "interval", or None."""
    return next((kind for kind, keys in _KEYS.items() if re.fullmatch(keys, name, re.IGNORECASE)), None)


def is_setting(cell: str) -> bool:
    return setting_kind(re.sub(rf"\s*({BRACKETS})?\s*([:=].*)?$", "", cell)) is not None


@dataclass(frozen=True)
class Settings:
    """The notes of a text export, which are searched for settings on demand."""

    #: Tabs separate the cells of a line.
    lines: Sequence[str]

    def _entries(self, kind: str) -> Iterator[tuple[str, list[str]]]:
        """Yield for each key of a kind its note in brackets, and the cells that follow up to the next key."""
        pattern = rf"{_NOTE_START}(?:{_NOTE_KEYS[kind]}) *(?P<note>{BRACKETS})?[\t :=,;]+(?=(?P<rest>.*))"
        for line in self.lines:
            for match in re.finditer(pattern, line[:4000], re.IGNORECASE):
                cells = [cell.strip() for cell in re.split(r"[\t;]|, | (?=\w+:\S)", match["rest"]) if cell.strip()]
                end = next((index for index, cell in enumerate(cells) if index and is_setting(cell)), len(cells))
                yield match["note"] or "", cells[:end]

    def _words(self, kind: str) -> list[str]:
        return [cell.rpartition(":")[2].strip() for _, cells in self._entries(kind) for cell in cells]

    def _quantities(self, kind: str) -> Iterator[tuple[float, str]]:
        for note, cells in self._entries(kind):
            for cell, after in zip(cells, [*cells[1:], ""], strict=False):
                # A comma between thousands may have been taken for the separator.
                if not (match := _QUANTITY.fullmatch(cell)) or re.match(r"0\d\d\b", after):
                    break
                unit = match[2] or note or ("" if _QUANTITY.fullmatch(after) else after)
                try:
                    yield parse(match[1], set()), unit.strip("()[]")
                except ValueError:
                    break

    @property
    def intervals(self) -> list[tuple[float, str | None]]:
        """Return one sample interval for all channels or one for each, with its unit if it has one."""
        intervals = [(value, time_unit(unit)) for value, unit in self._quantities("interval") if value > 0]
        for value, unit in self._quantities("rate") if not intervals else ():
            if value > 0 and (rate := re.fullmatch(r"([kKMG]?)(?i:hz|sps|s(a|amples?)?/s(ec)?)|", unit)):
                intervals.append((1 / (value * _RATE_PREFIXES[rate[1] or ""]), "s"))
        return intervals

    def _times(self, kind: str) -> list[tuple[float, str | None]]:
        return [(value, time_unit(unit)) for value, unit in self._quantities(kind) if not unit or time_unit(unit)]

    @property
    def starts(self) -> list[tuple[float, str | None]]:
        """Return the time of the first sample for all channels or for each, with its unit if it has one."""
        # Beside an origin, a mere Start is the number of the first sample.
        origins = Settings([line for line in self.lines if not re.match(r"start\W", line, re.IGNORECASE)])
        if len(origins.lines) < len(self.lines) and origins.starts:
            return origins.starts
        return self._times("start") or ([] if self.trigger else self.delays)

    @property
    def delays(self) -> list[tuple[float, str | None]]:
        delays = self._times("delay")
        return delays if any(value for value, _ in delays) else []

    @property
    def sample_counts(self) -> set[float]:
        return {value for value, _ in self._quantities("samples")}

    def _allows_for(self, name: str, with_delay: bool) -> bool:
        """Return whether the times and the samples already include this note."""
        delays = r".*(delay|trig).*" if self.from_instrument else DELAY
        return bool(
            setting_kind(name)
            or re.fullmatch(_TRIGGER, name, re.IGNORECASE)
            or (self.from_instrument and re.match(_DISPLAY, name, re.IGNORECASE))
            or (with_delay and re.fullmatch(delays, name, re.IGNORECASE))
        )

    def unapplied(self, with_delay: bool) -> dict[str, float]:
        """Return the notes that look like a delay or a scale. ``with_delay`` says that the times allow for delays."""
        pattern = rf"{_NOTE_START}([^\W\d][\w -]{{0,40}}?) *(?:{BRACKETS})?[\t :=,;]+({_NUMBER})"
        suspects = {}
        for name, number in (note for line in self.lines for note in re.findall(pattern, line[:4000], re.IGNORECASE)):
            if is_suspect(name) and not self._allows_for(name, with_delay):
                with suppress(ValueError):
                    suspects[name] = parse(number, {"," if "," in number and "." not in number else "."})
        return suspects

    @property
    def trigger(self) -> float:
        """Return the number of the sample at the time 0."""
        match = re.search(rf"{_TRIGGER}\W+(\d[\d.]*(?:e\+?\d+)?)", "\n".join(self.lines), re.IGNORECASE)
        return float(match[1]) if match and match[1].count(".") < 2 else 0.0

    @property
    def time_word(self) -> str:
        return next((word.split()[0].rstrip(".,") for word in self._words("time unit") if word), "")

    @property
    def units(self) -> list[str]:
        return [word for word in self._words("unit") if value_unit(word)]

    @property
    def names(self) -> list[str]:
        stations = re.findall(r"^TIMESERIES\s[^_\s]*_([^_\s]+)_", "\n".join(self.lines), re.MULTILINE)
        return stations or [cell for _, cells in self._entries("name") for cell in cells]

    @property
    def from_instrument(self) -> bool:
        return any(re.search(_INSTRUMENT, line, re.IGNORECASE) for line in self.lines)
