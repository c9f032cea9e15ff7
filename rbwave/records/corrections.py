"""Variables and notes that delay the times or scale the samples. Each is applied, or else reported."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rbwave.errors import warn

#: Names of the time of the first sample. A trigger's delay is not among them, since instruments differ in its sign.
DELAY = r"(t|time|rec(ord(ing)?)?|acq(uisition)?|start)?[ _]?delay([ _]?time)?"
#: Names of the numbers in value = (count - reference) * factor + origin.
CALIBRATION = {
    "factor": r"y[ _]?(inc(r(ement)?)?|mult(iplier)?)|vertical[ _]?gain|(de)?scal(e|ing)([ _]?factor)?"
    r"|volts?[ _]?per[ _]?(count|bit|lsb)|lsb",
    "origin": r"y[ _]?(org|origin|zero)",
    "reference": r"y[ _]?(ref(erence)?|off)",
}
_LIKE_DELAY = (
    r"delay|lag(?![a-z])(?<!flag)|latency|skew|pre[ _-]?trig|trig\w*[ _]?(time|pos|point|index|sample|off)|shift"
    r"|^(t|x|pt|time|horiz\w*)[ _]?(off(set)?|ref(erence)?)\b|time[ _]?zero|zero[ _]?time|^t[ _]?(0|start|trig)"
)
_LIKE_FACTOR = rf"scal(e|ing)|gain|calib|sensitivity|attenuation|multiplier|factor|^({CALIBRATION['factor']})$"
_LIKE_OFFSET = rf"^((y|v|dc|vertical)?[ _]?offset|baseline|{CALIBRATION['origin']}|{CALIBRATION['reference']})$"
#: For each kind: its names, the values with which it changes nothing, what it may do, and the fit's option for that.
_SUSPECTS = (
    (_LIKE_DELAY, (0,), "delay the times", "--shift"),
    (_LIKE_FACTOR, (0, 1), "scale the values", "--scale or --gain each"),
    (_LIKE_OFFSET, (0,), "offset the values", "--offset"),
)


def is_suspect(name: str) -> bool:
    """Say whether a name looks like that of a delay, a scale or an offset."""
    return any(re.search(pattern, name, re.IGNORECASE) for pattern, *_ in _SUSPECTS)


def warn_of_unapplied(label: str, unapplied: Mapping[str, ArrayLike]) -> None:
    """Warn of those of these numbers that look like a delay, a scale or an offset, and would change something."""
    left = dict(unapplied)
    for pattern, neutral, effect, option in _SUSPECTS:
        named = {name: np.ravel(left.pop(name)) for name in list(left) if re.search(pattern, name, re.IGNORECASE)}
        listing = [
            f"{name[:30]} = {values[0]:g}" + (", …" if len(values) > 1 else "")
            for name, values in named.items()
            if not np.isin(values, neutral).all()
        ]
        if listing:
            suspects = " and ".join(listing[:3])
            warn(f"{label}: {suspects} may {effect}, and is not applied; if it should be, use {option}")
