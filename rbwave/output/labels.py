"""Numbers and names as pictures and pages print them."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def engineering_exponent(size: float) -> int:
    """Return the multiple of 3 to take out of numbers of this size, or 0 if they read well as they are."""
    if not math.isfinite(size) or size == 0 or 0.1 <= abs(size) < 1e4:
        return 0
    return 3 * math.floor(math.log10(abs(size)) / 3 + 1e-9)


def quantity(value: float, digits: int = 4, size: float | None = None) -> str:
    """Return a text such as 0.25, 1500 or 12.5×10⁻⁶. Values of the same ``size`` get the same power of ten."""
    if size is None and 1e-3 <= abs(value) < 1e6:
        size = 1.0
    exponent = engineering_exponent(value if size is None else size) if value else 0
    mantissa = float(f"{value / 10.0**exponent:.{digits}g}")
    return f"{mantissa:.15g}".replace("-", "−") + (f"×{power_of_ten(exponent)}" if exponent else "")


def round_up(value: float, digits: int = 3) -> float:
    """Round up to so many significant digits, so that an upper bound still holds as printed."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))


def round_down(value: float, digits: int = 3) -> float:
    """Round down to so many significant digits, so that a lower bound still holds as printed."""
    return float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(value))))


def percent(fraction: float, digits: int = 3) -> str:
    value = float(f"{100 * fraction:.{digits}g}")
    return (f"{value:g}" if value >= 1e-4 or value == 0 else f"{value:.{digits - 1}e}") + "\u00a0%"


def range_text(low: float, high: float, digits: int = 12) -> str:
    return quantity(low, digits) if low == high else f"{quantity(low, digits)} to {quantity(high, digits)}"


def with_unit(text: str, unit: str | None) -> str:
    """Append a unit that is spelt as in a problem, such as mm/us, and print its u as µ."""
    return f"{text} {unit.replace('u', 'µ')}".strip() if unit else text


def point_text(values: Mapping[str, float], digits: int = 6, units: Mapping[str, str | None] | None = None) -> str:
    return ", ".join(
        with_unit(f"{name} = {quantity(value, digits)}", (units or {}).get(name)) for name, value in values.items()
    )


def shortened(text: str, length: int) -> str:
    """Cut from the middle, because names tend to differ at their ends."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[-((length - 1) // 2) :]}"
