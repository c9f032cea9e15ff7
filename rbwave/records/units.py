"""Units of time and length, and the ways in which people and instruments spell them."""

import re
import unicodedata

SECONDS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
METRES = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "ft": 0.3048, "in": 0.0254}

_PREFIXES = {"kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f", "μ": "u"}
_WORDS = {
    r"sec(ond)?s?|sekunden?": "s",
    r"met(er|re)s?": "m",
    r"^min(ute)?s?": "min",
    r"^(hour|hr)s?": "h",
    r"^microns?": "um",
    r"^f(oo|ee)t": "ft",
    r"^inch(es)?": "in",
}


def _symbol(word: str) -> str:
    symbol = unicodedata.normalize("NFKC", word).strip().casefold()
    for pattern, short in _WORDS.items():
        symbol = re.sub(f"(?:{pattern})$", short, symbol)
    for prefix, short in _PREFIXES.items():
        symbol = re.sub(f"^{prefix}[- ]?", short, symbol)
    return symbol


def _canonical(word: str, units: dict[str, float], quantity: str) -> str:
    # Mm and Ms would be mega, where MM and MS are only capitals.
    if (symbol := _symbol(word)) not in units or word.strip() in ("Mm", "Ms"):
        raise ValueError(f"{word[:30]!r} is no unit of {quantity}; use one of {', '.join(units)}")
    return symbol


def time_unit(word: str) -> str:
    """Return the key of ``SECONDS`` for a spelling such as µs or Second, or raise a ValueError with the fix."""
    return _canonical(word, SECONDS, "time")


def length_unit(word: str) -> str:
    """Return the key of ``METRES`` for a spelling such as µm or metres, or raise a ValueError with the fix."""
    return _canonical(word, METRES, "length")


def time_factor(old: str, new: str) -> float:
    """Return the factor that converts a time from the unit ``old`` to ``new``."""
    return float(f"{SECONDS[old] / SECONDS[new]:.15g}")
