"""What the title of a column says: a name, a unit, or that the column holds times or counts samples."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from rbwave.records import units

#: A note in brackets, such as a unit.
BRACKETS = r"[(\[][^()\[\]]*[)\]]"
_PREFIXES = {"": 1.0, "G": 1e9, "M": 1e6, "k": 1e3, "h": 1e2, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIX_WORDS = {"mega": "M", "kilo": "k", "milli": "m", "micro": "u", "nano": "n", "μ": "u", "K": "k", "U": "u"}
_BASES = {
    "V": "v(pp|pk?|rms)?|volts?",
    "A": "a|amp(ere)?s?",
    "Pa": "pa|pascals?",
    "Hz": "hz|hertz",
    "m": "m|met(er|re)s?",
    **{symbol: symbol for symbol in ("N", "W", "g", "bar", "m/s", "strain")},
    "m/s2": r"m/s\^?2",
}
#: The first of these that a table has is its time column.
_TIME_TITLES = (
    r"t|times?|t_s|time_s|seconds",
    r"((elapsed|rel(ative)?|sample)[ _.]*)?(t|times?|zeit|temps|tiempo|tempo|tijd|时间|時間|время)"
    r"([ _-]?(axis|values?))?|(time|date)[ _/]?(stamps?|time)|elapsed|sec(ond)?s?",
    r"x([ _-]?(axis|values?|data))?",
)
_CHANNEL_TIME = r"(?:t|x(?:_value)?)[ _.]*(\d+)|(?:t|time|zeit)[ _.:(\[-]+(.+)|time(\d+)|(.+?)[ _.:-]+(?:t|time)"
_COUNTER = r"#|n|i|k|nr|no|number|idx|index|sequence|seq|(sample|point)s?([ _]?(#|n[or]|number|index))?|unnamed: 0"
_GENERIC = r"(ampl(itude)?|volt(age|s)?|values?|data|signal|traces?|waveform|y([ _-]?(axis|values?))?|untitled)"


def key(name: str) -> str:
    """Return the form of a name in which letter case, spacing and Unicode variants do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_brackets(title: str) -> str:
    """Remove a note in brackets from the end of a title."""
    return re.sub(rf"\s*{BRACKETS}$", "", title)


def match_names(titles: Sequence[str], names: Iterable[str]) -> list[str | None]:
    """Return the name that each title stands for, whatever its letter case, unit in brackets, or leading # or '."""
    names = list(names)
    known = {key(name): name for name in names} | {name: name for name in names}

    def match(title: str) -> str | None:
        bare = key(title[1:] if title.startswith(("'", "#")) else title)
        short = without_brackets(title), without_brackets(bare)
        forms = title, title.removeprefix("'"), key(title), bare, *short
        return next((known[form] for form in forms if form in known), None)

    return list(map(match, titles))


def _bare(word: str) -> str:
    # A µ in a legacy code page is no UTF-8, and no other prefix has that trouble.
    return unicodedata.normalize("NFKC", re.sub("^\ufffd+", "u", word.strip("#()[] ").removeprefix("in ")))


def time_unit(word: str) -> str | None:
    """Return the symbol of a unit of time, or None if the word is none."""
    try:
        return units.time_unit(_bare(word))
    except ValueError:
        return None


def value_unit(word: str) -> tuple[str, float] | None:
    """Return the unit without its prefix and the prefix's factor, or None if the word is no unit of a signal."""
    word = _bare(word)
    for base, spelling in _BASES.items():
        if matched := re.fullmatch(rf"(.*?)(?i:{spelling})", word):
            prefix = _PREFIX_WORDS.get(matched[1].lower(), _PREFIX_WORDS.get(matched[1], matched[1]))
            # Instruments that write capitals only do not measure megavolts.
            prefix = "m" if word == "MV" else prefix
            if prefix in _PREFIXES:
                return base, _PREFIXES[prefix]
    return None


def base_unit(word: str) -> str:
    """Return a signal's unit without its prefix, such as "Hz" for "MHz". It is empty if the word is no such unit."""
    unit = value_unit(word)
    return unit[0] if unit else ""


def split_unit(title: str) -> tuple[str, str]:
    """Return the name and the unit in a title such as ``CH1 (mV)``, ``t/ms``, ``time_us`` or ``Time in s``."""
    title = title.removeprefix("#").strip() or title
    for pattern in (rf"(.*?)\s*({BRACKETS})", r"(.+?)(?: in |\s*[/,]\s*)(.+)", r"(.+)[ _](.+)", r"(?i)(ch\d+)(m?V)"):
        if matched := re.fullmatch(pattern, title):
            name, unit = matched.groups()
            # Channel A is no current, and sensor_m no length.
            plain = unit[0] in "([" or len(unit) > 1 or unit == "V"
            if (value_unit(unit) and plain) or (time_unit(unit) and (unit[0] in "([" or _is_time(name))):
                return name, unit
    return title, ""


def _is_time(name: str) -> bool:
    return any(re.fullmatch(pattern, key(name)) for pattern in (*_TIME_TITLES, _CHANNEL_TIME))


def _stem(title: str) -> str:
    return key(without_brackets(title.lstrip("#'")))


def time_rank(title: str) -> int | None:
    """Return how surely this is the title of a time column. The surest rank is 0, and None means that it is not."""
    for rank, pattern in enumerate(_TIME_TITLES):
        if re.fullmatch(pattern, _stem(title)) or (rank and re.fullmatch(pattern, key(split_unit(title)[0]))):
            return rank
    return len(_TIME_TITLES) if time_owner(title) or title_time_unit(title) else None


def time_owner(title: str) -> str:
    """Return the channel that a title such as ``t2`` or ``Time CH1`` names."""
    matched = re.fullmatch(_CHANNEL_TIME, key(split_unit(title)[0]))
    return next(filter(None, matched.groups())) if matched else ""


def title_time_unit(title: str) -> str | None:
    # Alone, these are more likely a minimum, a height and a signal.
    alone = None if key(title) in ("min", "h", "fs", "ps") else time_unit(title)
    return time_unit(split_unit(title)[1]) or alone


def is_counter(title: str) -> bool:
    return re.fullmatch(_COUNTER, "#" if title == "#" else _stem(title).rstrip(".")) is not None


def is_generic(title: str) -> bool:
    """Return whether a title says at most what was measured, and not where."""
    name = key(split_unit(title)[0])
    is_unit = bool(value_unit(name)) and (len(name) > 2 or name in ("v", "mv"))
    return not name or is_unit or re.fullmatch(rf"{_GENERIC}|untitled ?\d+", name) is not None


def is_unit_cell(cell: str) -> bool:
    """Return whether this may stand in the row of units or rules under a header."""
    other = rf"{BRACKETS}|[-=_:+ ]*|[kmµμunc]?m/[mµμun]?s|a\.?u\.?|counts?|sequence|value|db[mv]?|%|.?c|units?"
    return bool(time_unit(cell) or value_unit(cell) or re.fullmatch(other, cell.removeprefix("#"), re.IGNORECASE))
