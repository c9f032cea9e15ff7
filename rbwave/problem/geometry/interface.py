"""Where a problem's unknowns lie. Code that serves every problem knows its geometry by this interface alone."""

from dataclasses import dataclass
from typing import ClassVar, Protocol


class Geometry(Protocol):
    """The domain of a problem. A box and no geometry at all are its two kinds."""

    #: The key under which pictures, reports and checks register what they do for this kind.
    kind: ClassVar[str]

    @property
    def cells(self) -> tuple[int, ...]:
        """The counts that describe the mesh in space. They are empty if there is no such mesh, or none yet."""


@dataclass(frozen=True)
class BoxGeometry:
    """A box from the origin to ``size``, whose meshes are tensor products."""

    kind: ClassVar[str] = "box"
    size: tuple[float, ...]
    cells: tuple[int, ...]


@dataclass(frozen=True)
class NoGeometry:
    """The unknowns of users' own matrices, which have no places."""

    kind: ClassVar[str] = "none"
    cells: tuple[int, ...] = ()
