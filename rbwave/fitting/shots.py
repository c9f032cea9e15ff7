"""The traces of a problem with shots are named SHOT/RECEIVER, and lie shot by shot."""

from collections.abc import Sequence
from itertools import groupby

from rbwave.forward.protocol import ForwardModel


def shots_of(model: ForwardModel) -> tuple[str, ...]:
    """Return the model's shots, or nothing if it names none."""
    # A trained model's problem takes long to load.
    if not all("/" in name for name in model.names) or model.problem is None:
        return ()
    return model.problem.shots


def shot_channels(model: ForwardModel, names: Sequence[str]) -> dict[str, slice]:
    """Return the place of each shot's traces among these ``names``. Without shots, all belong to the shot ""."""
    shots = shots_of(model)
    places = {}
    start = 0
    for shot, members in groupby(names, lambda name: next((s for s in shots if name.startswith(f"{s}/")), "")):
        places[shot] = slice(start, start + len(list(members)))
        start = places[shot].stop
    return places
