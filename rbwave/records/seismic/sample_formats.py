"""The samples of SEG-Y traces, whose header may name the wrong kind of floating-point number."""

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import warn

IBM = 1
IEEE = 5
#: NumPy's type for each format code.
SAMPLE_TYPES = {
    IBM: "u4",
    2: "i4",
    3: "i2",
    IEEE: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}
_FRACTION = 0xFFFFFF
_LEADING_DIGIT = 0xF00000
#: So many traces and samples are examined.
_EXAMINED = np.s_[:64, :8192]
#: In about 1 of 12 IEEE numbers, the bits of IBM's leading hexadecimal digit are zero. In normalized IBM numbers they
#: never are. Among so many IEEE numbers, chance gives none less than once in 10^7 files.
_CONCLUSIVE_COUNT = 256
_IEEE_FRACTIONS = (0.01, 0.25)
#: One reading is clearly better if the other is rougher by this factor.
_CLEARLY = 1.2


def _from_ibm(words: Array) -> Array:
    """Decode words of a sign, a power of 16 with the bias 64, and a fraction that may have leading zeros."""
    magnitudes = np.ldexp((words & _FRACTION).astype(float), 4 * (words >> 24 & 0x7F).astype(np.int32) - 280)
    return np.negative(magnitudes, out=magnitudes, where=words >> 31 == 1)


def _floats(words: Array, code: int) -> Array:
    with np.errstate(invalid="ignore"):
        return _from_ibm(words) if code == IBM else words.view(words.dtype.str.replace("u", "f")).astype(float)


def _roughness(traces: Array) -> float:
    """Return the squared second differences over the squared values, summed over the traces."""
    if not np.isfinite(traces).all():
        return np.inf
    traces = traces[traces.any(axis=1)]
    return float(np.sum(np.sum(np.diff(traces, 2) ** 2, axis=1) / np.sum(traces**2, axis=1)))


def _true_code(words: Array, stated: int, label: str) -> int:
    """Return the format code that the samples' bits suggest, and warn if they contradict the ``stated`` one."""
    distinct = np.unique(words[words & _FRACTION != 0])
    if not len(distinct):
        return stated
    unnormalized = np.mean(distinct & _LEADING_DIGIT == 0)
    if stated == IBM:
        is_suspect = _IEEE_FRACTIONS[0] < unnormalized < _IEEE_FRACTIONS[1]
    else:
        # Numbers of one size, such as a small wave on a large constant, may all share their leading bits.
        is_suspect = not unnormalized and len(distinct) >= _CONCLUSIVE_COUNT and np.ptp(distinct >> 24 & 0x7F) > 1
    if not is_suspect:
        return stated
    other = IEEE if stated == IBM else IBM
    names = {IBM: "IBM", IEEE: "IEEE"}
    roughness = {code: _roughness(_floats(words, code)) for code in names}
    if _CLEARLY * roughness[stated] < roughness[other]:
        return stated
    code = other if _CLEARLY * roughness[other] < roughness[stated] else stated
    warn(
        f"{label}: the header says {names[stated]} floats, but the samples look like {names[other]} floats; they are "
        f"read as {names[code]}, so check them, and set the format code to {other} if it is wrong"
    )
    return code


def decode_samples(blocks: list[Array], code: int, label: str) -> list[Array]:
    """Convert blocks (trace, sample) of the type ``SAMPLE_TYPES[code]`` to double precision."""
    if code not in (IBM, IEEE):
        return [block.astype(float) for block in blocks]
    words = [block.view(block.dtype.str.replace("f", "u")) for block in blocks]
    code = _true_code(max(words, key=np.size)[_EXAMINED], code, label)
    return [_floats(block, code) for block in words]
