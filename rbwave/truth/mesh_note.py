"""One rule decides when a mesh is so coarse that every result must say so."""

from collections.abc import Mapping

from rbwave.problem.tables.advice import set_key

#: A discretization error of this many tolerances deserves a warning in training.
FAR_ABOVE_TOLERANCE = 10
#: If it also exceeds this relative error, every result carries a note.
_LARGE = 0.05


def error_text(relative: float, kind: str | None = "series") -> str:
    """Format a measured error in percent. From 100% on, the figure only says that nothing is known."""
    if relative >= 1:
        return "100% or more"
    qualifier = {"lower bound": "at least ", "estimate": "about "}.get(kind or "", "")
    percent = min(99, float(f"{100 * relative:.2g}"))
    return f"{qualifier}{percent:g}%"


def mesh_note(wave: float | None, kind: str | None, traces: Mapping[str, float] | None, tol: float = 0.0) -> str:
    """Return a sentence if the relative error against the PDE is large for the wave or a trace, and else nothing."""
    limit = max(_LARGE, FAR_ABOVE_TOLERANCE * tol)
    parts = [f"the wave is off by {error_text(wave, kind)}"] if wave is not None and wave > limit else []
    if large := {name: error for name, error in (traces or {}).items() if error > limit}:
        name = max(large, key=large.__getitem__)
        others = f" (the worst of {len(large)} above {error_text(limit)})" if len(large) > 1 else ""
        parts.append(f"the trace {name!r} is off by {error_text(large[name], 'estimate')}{others}")
    if not parts:
        return ""
    return f"The mesh is too coarse: {', and '.join(parts)}. No error bound includes this discretization error."


def mesh_warning(label: str, note: str) -> str:
    """Add the file's name and the fix to a `mesh_note`."""
    return f"{label}: {note} Refine the mesh, or in its place {set_key('discretization.accuracy', 'a smaller value')}."
