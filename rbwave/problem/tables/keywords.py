"""The keyword arguments of `Problem` and `MatrixProblem`, as types for editors and type checkers.

docs/problem-file.md and docs/matrices.md describe the keys. The values are checked where they are read, not here.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Required, TypedDict

from numpy.typing import ArrayLike

from rbwave.files import PathLike

#: This is a number, a range (low, high), or the name of an entry of ``parameters``.
ValueLike = ArrayLike
#: This is a SciPy sparse array, a NumPy array, a file's name, or a table of ``file`` and ``variable``.
MatrixLike = Any


class UnitsKeys(TypedDict, total=False):
    length: str
    time: str


class DomainKeys(TypedDict, total=False):
    size: Required[ArrayLike]
    duration: Required[float]
    boundary: str | Mapping[str, Any]


class GridKeys(TypedDict, total=False):
    file: PathLike
    values: ArrayLike
    variable: str
    axes: str | Sequence[str]
    coordinates: bool
    shape: ArrayLike
    dtype: str
    scale: ValueLike


class _MaterialKeys(TypedDict, total=False):
    speed: ValueLike | GridKeys
    density: ValueLike | GridKeys
    impedance: ValueLike
    damping: ValueLike
    q: ValueLike


class _ExtentKeys(TypedDict, total=False):
    center: ArrayLike
    radius: float | str
    lower: ArrayLike
    upper: ArrayLike


class LayerKeys(_MaterialKeys, total=False):
    name: Required[str]
    thickness: ValueLike


class RegionKeys(_MaterialKeys, _ExtentKeys, total=False):
    name: Required[str]
    shape: Required[str]
    vertices: ArrayLike


class MediumKeys(_MaterialKeys, total=False):
    layer: LayerKeys | Sequence[LayerKeys]
    region: RegionKeys | Sequence[RegionKeys]
    wave: str
    frequency: float


class ShapeKeys(_ExtentKeys, total=False):
    shape: ArrayLike | Callable[..., Any] | GridKeys
    formula: str
    amplitude: float
    width: float | str


ShapeLike = ShapeKeys | Callable[..., Any] | ArrayLike


class InitialKeys(TypedDict, total=False):
    displacement: ShapeLike | Sequence[ShapeLike]
    velocity: ShapeLike | Sequence[ShapeLike]


class WaveletKeys(TypedDict, total=False):
    wavelet: str | Callable[..., Any]
    wavelet_formula: str
    wavelet_file: PathLike
    wavelet_samples: Mapping[str, ArrayLike]
    frequency: float | str
    cycles: float
    delay: float | str
    wavelet_interval: float


class SourceKeys(ShapeKeys, WaveletKeys, total=False):
    wall: str
    shot: str


class ReceiverKeys(TypedDict, total=False):
    name: Required[str]
    center: Required[ArrayLike]
    width: float | str | None
    quantity: str


class ReceiverLineKeys(TypedDict, total=False):
    name: Required[str]
    first: Required[ArrayLike]
    last: Required[ArrayLike]
    count: Required[int]
    width: float | str | None
    quantity: str


class RecordingKeys(TypedDict, total=False):
    samples: int


class TimeStepKeys(TypedDict, total=False):
    accuracy: float
    steps: int
    degree: int


class MeshKeys(TimeStepKeys, total=False):
    method: str
    splines: str
    cells: ArrayLike
    knots: ArrayLike
    time_knots: ArrayLike


class ProblemKeys(TypedDict, total=False):
    domain: Required[DomainKeys]
    medium: Required[MediumKeys]
    initial: InitialKeys
    source: SourceKeys | Sequence[SourceKeys]
    receiver: ReceiverKeys | Sequence[ReceiverKeys]
    receiver_line: ReceiverLineKeys | Sequence[ReceiverLineKeys]
    recording: RecordingKeys
    discretization: MeshKeys
    name: str
    units: UnitsKeys
    parameters: Mapping[str, ArrayLike]


class VectorSourceKeys(WaveletKeys, total=False):
    vector: Required[MatrixLike]
    amplitude: float
    coefficient: str | float
    shot: str


class VectorReceiverKeys(TypedDict, total=False):
    name: Required[str]
    vector: Required[MatrixLike]
    quantity: str


class StateKeys(TypedDict, total=False):
    displacement: MatrixLike
    velocity: MatrixLike


class MatrixProblemKeys(TypedDict, total=False):
    mass: Required[MatrixLike]
    damping: MatrixLike
    stiffness: Required[MatrixLike]
    parameters: Mapping[str, ArrayLike]
    duration: Required[float]
    source: VectorSourceKeys | Sequence[VectorSourceKeys]
    receiver: VectorReceiverKeys | Sequence[VectorReceiverKeys]
    initial: StateKeys
    fixed: ArrayLike
    recording: RecordingKeys
    discretization: TimeStepKeys
    units: UnitsKeys
    name: str
