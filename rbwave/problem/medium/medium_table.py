"""The table ``medium``: one material or layers of several, and the regions in them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from rbwave.problem.medium.layers import Layer, stack
from rbwave.problem.medium.materials import MATERIAL_KEYS, Material, check_densities, read_material
from rbwave.problem.medium.regions import OUTLINE_KEYS, Region, outline_table, read_outline
from rbwave.problem.parameters.ranges import Ranges, Value, check_parameter_name
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import BadKey, as_table, check_at, choice, given_name, numbered, positive, required

MAX_LAYERS = 16
MAX_REGIONS = 100
MEDIUM_KEYS = (*MATERIAL_KEYS, "layer", "region", "wave", "frequency")
WAVES = ("pressure", "displacement")


@dataclass(frozen=True)
class MediumTable:
    """The checked content of the table ``medium``."""

    layers: tuple[Layer, ...]
    regions: tuple[Region, ...]
    wave: str
    frequency: float | None

    def table(self, ranges: Ranges) -> dict[str, Any]:
        """Return the table without defaults, which would change the fingerprints of problems that use none of them."""
        layers = [
            {"name": layer.name, **layer.material.table(ranges)}
            | ({} if layer.thickness is None else {"thickness": ranges.write(layer.thickness)})
            for layer in self.layers
        ]
        first = self.layers[0]
        is_plain = len(layers) == 1 and first.name == "c" and not isinstance(first.thickness, str)
        others = {
            "region": [
                {"name": region.name, **outline_table(region.shape), **region.material.table(ranges)}
                | ranges.bound_entries(region.key)
                for region in self.regions
            ],
            "wave": None if self.wave == WAVES[0] else self.wave,
            "frequency": self.frequency,
        }
        table = first.material.table(ranges) if is_plain else {"layer": layers}
        return table | {name: value for name, value in others.items() if value}


def _name(table: dict[str, Any], key: str, earlier: dict[str, Material], kind: str) -> str:
    name = check_at(f"{key}.name", given_name, required(table, "name", key))
    check_parameter_name(name, f"{key}.name", [material.name for material in earlier.values()], kind)
    return name


def _read_layers(
    table: dict[str, Any], size: tuple[float, ...], ranges: Ranges, source: Provenance
) -> tuple[Layer, ...]:
    """Read the layers. One material for the whole box is one layer named c."""
    entries = numbered(table.get("layer"), "medium.layer", MAX_LAYERS)
    if not entries:
        if "speed" not in table:
            raise BadKey("medium", "has no speed; add speed = [low, high], or [[medium.layer]] tables")
        return stack({"medium": read_material("c", table, "medium", size, ranges, source)}, [None], size[-1], ranges)
    for word in MATERIAL_KEYS:
        if word in table:
            raise BadKey("medium", f"has both {word} and layers; give the {word} in each layer, or remove the layers")
    materials: dict[str, Material] = {}
    thicknesses: list[Value | None] = []
    for key, entry in entries:
        layer = as_table(entry, key, ("name", "thickness", *MATERIAL_KEYS))
        name = _name(layer, key, materials, "layer")
        materials[key] = read_material(name, layer, key, size, ranges, source)
        given = layer.get("thickness")
        thicknesses.append(None if given is None else ranges.read(given, f"{key}.thickness", f"{name}_thickness"))
    return stack(materials, thicknesses, size[-1], ranges)


def read_medium(value: Any, size: tuple[float, ...], ranges: Ranges, source: Provenance) -> MediumTable:
    table = as_table(value, "medium", MEDIUM_KEYS)
    layers = _read_layers(table, size, ranges, source)
    materials = {layer.key: layer.material for layer in layers}
    regions = []
    for key, entry in numbered(table.get("region"), "medium.region", MAX_REGIONS):
        region = as_table(entry, key, ("name", *OUTLINE_KEYS, *MATERIAL_KEYS))
        name = _name(region, key, materials, "region")
        materials[key] = read_material(name, region, key, None, ranges, source)
        outline = ranges.bind(region, key, partial(read_outline, key=key, size=size, label=source.label))
        regions.append(Region(name, outline, materials[key], key))
    check_densities(materials)
    wave = check_at("medium.wave", choice, table.get("wave", WAVES[0]), WAVES)
    frequency = check_at("medium.frequency", positive, table["frequency"]) if "frequency" in table else None
    return MediumTable(layers, tuple(regions), wave, frequency)
