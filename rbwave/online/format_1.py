"""Migrate model files from format 1, which held one piece of a very weak model and left its coefficients implicit."""

from dataclasses import asdict

import numpy as np

from rbwave.arrays import Array
from rbwave.online.container import document, parse_document
from rbwave.truth.very_weak.layered_medium import Medium

_SHARED = "problem", "training", "footprints"


def from_format_1(arrays: dict[str, Array]) -> dict[str, Array]:
    """Return the same model's arrays in format 2."""
    old = parse_document(arrays["header"])
    medium = Medium(**{key: tuple(values) for key, values in old["medium"].items()})
    terms = asdict(medium.terms)
    box = terms.pop("box")
    header = {
        "parameters": [[name, *ends] for name, ends in box.pop("ranges").items()],
        **box,
        "terms": terms,
        "recorder": {
            "names": old["receivers"],
            "samples": old["samples"],
            "degree": old["degree"],
            "size": len(arrays["time_breaks"]) + old["degree"] - 3,
            "derivatives": [term.time_derivative for term in medium.wave_terms],
        },
        "pieces": 1,
    }
    piece = arrays | {"ends": medium.terms.box.ends, "gram": np.empty((0, arrays["load"].shape[1]))}
    return {
        **{name: array for name, array in arrays.items() if name in _SHARED or name.startswith("stored_")},
        **{f"piece_0_{name}": array for name, array in piece.items()},
        "header": document(header),
        "knots": np.pad(arrays["time_breaks"], old["degree"], mode="edge"),
    }
