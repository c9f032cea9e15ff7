"""From the keys of a source to its wavelet, and back."""

from collections.abc import Mapping
from typing import Any

from rbwave.errors import InputError
from rbwave.problem.acquisition import wavelets
from rbwave.problem.acquisition.wavelets import CallableWavelet, FormulaWavelet, SampledWavelet, StoredWavelet, Wavelet
from rbwave.problem.parameters.formula import clean_formula
from rbwave.problem.tables import schema
from rbwave.problem.tables.provenance import STORED, Provenance
from rbwave.problem.tables.schema import BadKey, as_table, build_kind, check_at, table_of, take_kind

WAVELETS: dict[str, type[Wavelet]] = {"ricker": wavelets.Ricker, "burst": wavelets.Burst}
_NAMES = {cls: name for name, cls in WAVELETS.items()}
_KINDS = ("wavelet", "wavelet_formula", "wavelet_file", "wavelet_samples")
WAVELET_KEYS = (*_KINDS, "frequency", "cycles", "delay", "wavelet_interval")


def _read_samples(name: Any, table: dict[str, Any], key: str, source: Provenance) -> dict[str, Any]:
    path = source.path(name, f"{key}.wavelet_file")
    given = table.pop("wavelet_interval", None)
    interval = None if given is None else check_at(f"{key}.wavelet_interval", schema.positive, given)
    # Imported here, so that opening a model does not pay for the table reader.
    from rbwave.records.reading import read_wavelet

    try:
        times, values = read_wavelet(path, source.time_unit, interval)
    except InputError as error:
        raise BadKey(f"{key}.wavelet_file", str(error)) from None
    return {"times": times, "values": values}


def _samples(value: Any, key: str) -> dict[str, Any]:
    columns = as_table(value, key, ("times", "values"))
    if len(columns) < 2:
        raise BadKey(key, "needs both times and values; give a list for each")
    times, samples = (check_at(f"{key}.{name}", wavelets.sample_column, columns[name]) for name in ("times", "values"))
    return {"times": times, "samples": samples}


def wavelet_from(entries: Mapping[str, Any], key: str, source: Provenance) -> Wavelet:
    """Return the wavelet that the `WAVELET_KEYS` among a source's ``entries`` describe."""
    table = {name: entries[name] for name in WAVELET_KEYS if name in entries}
    kind, value = take_kind(table, _KINDS, key)
    origin = f"{source.label}: {key}.{kind}"
    if kind == "wavelet_formula":
        formula = check_at(f"{key}.{kind}", clean_formula, value, "t")
        return build_kind(FormulaWavelet, "a formula", table, key, formula=formula, origin=origin)
    if kind != "wavelet":
        columns = _read_samples(value, table, key, source) if kind == "wavelet_file" else value
        return build_kind(SampledWavelet, kind, table, key, **_samples(columns, f"{key}.{kind}"), origin=origin)
    if callable(value):
        return build_kind(CallableWavelet, "a function", table, key, function=value, origin=origin)
    if source.is_model and value == STORED:
        return schema.build(StoredWavelet, table, key, origin=origin)
    name = check_at(f"{key}.wavelet", schema.choice, value, WAVELETS)
    return build_kind(WAVELETS[name], f"a {name}", table, key, origin=origin)


def wavelet_table(wavelet: Wavelet) -> dict[str, Any]:
    """Return the keys that give this wavelet, with a placeholder for a Python function."""
    table: dict[str, Any]
    match wavelet:
        case CallableWavelet() | StoredWavelet():
            table = {"wavelet": STORED}
        case FormulaWavelet():
            table = {"wavelet_formula": wavelet.formula}
        case SampledWavelet():
            table = {"wavelet_samples": {"times": wavelet.times, "values": wavelet.samples}}
        case _:
            table = table_of(wavelet) | {"wavelet": _NAMES[type(wavelet)]}
    return table | {"delay": wavelet.delay}
