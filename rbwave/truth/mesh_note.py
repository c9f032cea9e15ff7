"""The one rule for when a mesh is so coarse that every result must say so."""

from collections.abc import Mapping

from rbwave.problem.tables.advice import set_key

#: An error is large above this, and above so many tolerances.
_LARGE, _TOLERANCES = 0.05, 10


def error_text(relative: float, kind: str | None = "series") -> str:
    """A measured error in percent. From 100% on, the figure only says that nothing is known."""
    if relative >= 1:
        return "100% or more"
    qualifier = {"lower bound": "at least ", "estimate": "about "}.get(kind or "", "")
    return f"{qualifier}{float(f'{100 * relative:.2g}' if relative < 0.995 else 99):g}%"


def mesh_note(wave: float | None, kind: str | None, traces: Mapping[str, float] | None, tol: float = 0.0) -> str:
    """A sentence if the truth model's relative error against the PDE is large, for the wave or a trace. Else empty."""
    limit = max(_LARGE, _TOLERANCES * tol)
    parts = [f"the wave is off by {error_text(wave, kind)}"] if wave is not None and wave > limit else []
    if large := {name: error for name, error in (traces or {}).items() if error > limit}:
        name = max(large, key=large.__getitem__)
        others = f" (the worst of {len(large)} above {error_text(limit)})" * (len(large) > 1)
        parts.append(f"the trace {name!r} is off by {error_text(large[name], 'estimate')}{others}")
    if not parts:
        return ""
    return f"The mesh is too coarse: {', and '.join(parts)}. No error bound includes this discretization error."


def mesh_warning(label: str, note: str) -> str:
    return f"{label}: {note} Refine the mesh, or in its place {set_key('discretization.accuracy', 'a smaller value')}."
