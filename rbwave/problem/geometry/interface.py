"""The geometry says where a problem's unknowns lie. Code that serves every problem knows it by this interface alone.

What views, reports and checks do for each kind stands in its handler: see `rbwave.output.geometries.handler`.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol


class Geometry(Protocol):
    """A geometry is the domain of a problem. Its two kinds are a box, and none at all."""

    #: This is the key of the kind's handler.
    kind: ClassVar[str]

    @property
    def cells(self) -> tuple[int, ...]:
        """Return the counts that describe the mesh in space. They are empty if there is no such mesh, or none yet."""


@dataclass(frozen=True)
class BoxGeometry:
    """This box reaches from the origin to ``size``, and its meshes are tensor products.

    Attributes
    ----------
    size : tuple of float
        The length of each axis.
    cells : tuple of int
        The mesh's cells along each axis, or nothing if there is no mesh yet.
    """

    kind: ClassVar[str] = "box"
    size: tuple[float, ...]
    cells: tuple[int, ...]


@dataclass(frozen=True)
class NoGeometry:
    """The unknowns of users' own matrices have no coordinates."""

    kind: ClassVar[str] = "none"
    cells: tuple[int, ...] = ()
