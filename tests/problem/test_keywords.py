"""An editor offers exactly the keys that the readers take."""

import pytest

from rbwave.problem.acquisition.receivers import Receiver, ReceiverLine
from rbwave.problem.acquisition.sources import _SHAPE_KEYS
from rbwave.problem.acquisition.wavelet_tables import WAVELET_KEYS
from rbwave.problem.geometry.domain import Domain, RecordingTable, Units
from rbwave.problem.grids.grid import GRID_KEYS
from rbwave.problem.matrices.matrix_problem import TimeResolution
from rbwave.problem.medium.materials import MATERIAL_KEYS
from rbwave.problem.medium.medium_table import MEDIUM_KEYS
from rbwave.problem.medium.regions import OUTLINE_KEYS
from rbwave.problem.mesh_table import MeshTable
from rbwave.problem.tables import keywords
from rbwave.problem.tables.schema import keys_of

ACCEPTED = {
    keywords.UnitsKeys: keys_of(Units),
    keywords.DomainKeys: keys_of(Domain),
    keywords.GridKeys: (*GRID_KEYS, "scale"),
    keywords.MediumKeys: MEDIUM_KEYS,
    keywords.LayerKeys: ("name", "thickness", *MATERIAL_KEYS),
    keywords.RegionKeys: ("name", *OUTLINE_KEYS, *MATERIAL_KEYS),
    keywords.ShapeKeys: _SHAPE_KEYS,
    keywords.WaveletKeys: WAVELET_KEYS,
    keywords.ReceiverKeys: keys_of(Receiver),
    keywords.ReceiverLineKeys: keys_of(ReceiverLine),
    keywords.RecordingKeys: keys_of(RecordingTable),
    keywords.MeshKeys: keys_of(MeshTable),
    keywords.TimeStepKeys: keys_of(TimeResolution),
}


@pytest.mark.parametrize("table", ACCEPTED)
def test_the_types_have_the_accepted_keys(table):
    assert set(table.__annotations__) == set(ACCEPTED[table])
