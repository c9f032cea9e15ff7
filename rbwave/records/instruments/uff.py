"""The time responses in Universal File Format (data set 58, as text or binary), through pyuff."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from rbwave.errors import InputError, warn
from rbwave.files import PathLike
from rbwave.records.extras import require
from rbwave.records.file_bytes import check_size, file_size
from rbwave.records.measured import NOWHERE, Capture, Channel, Placement, Request, loaded
from rbwave.records.text.table import MAX_NUMBERS
from rbwave.records.text.titles import time_unit

#: The data sets of functions, and of the nodes' coordinates.
_FUNCTION = 58
_NODES = (15, 2411)
#: The codes of a function's type, and of its abscissa's.
_GENERAL = 0
_TIME_RESPONSE = 1
_UNKNOWN = 0
_TIME = 17
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
#: pyuff holds the whole file in memory. A sample has at least four bytes, so such a file is within the limit.
_MAX_BYTES = 2 * MAX_NUMBERS


def _is_time_response(function: dict[str, Any]) -> bool:
    abscissa = function["abscissa_spec_data_type"]
    is_timed = abscissa == _TIME or bool(time_unit(function["abscissa_axis_units_lab"]))
    if np.iscomplexobj(function["data"]):
        return False
    if function["func_type"] == _TIME_RESPONSE:
        return is_timed or abscissa == _UNKNOWN
    return function["func_type"] == _GENERAL and is_timed


def _titles(functions: list[dict[str, Any]]) -> list[str]:
    """Return the descriptions if they tell the functions apart, and else the nodes and directions, such as 12Z+."""

    def response(function: dict[str, Any]) -> str:
        direction = function["rsp_dir"]
        suffix = _DIRECTIONS[abs(direction)] + "+-"[direction < 0] if 0 < abs(direction) < len(_DIRECTIONS) else ""
        return f"{function['rsp_node']}{suffix}" if function["rsp_node"] else ""

    for titles in ([function["id1"].strip() for function in functions], list(map(response, functions))):
        if len(set(titles) - {"", "NONE"}) == len(titles):
            return titles
    return [""] * len(functions)


def _positions(data_sets: list[dict[str, Any]]) -> dict[int, list[float]]:
    return {
        int(node): list(map(float, position))
        for nodes in data_sets
        if nodes["type"] in _NODES
        for node, *position in zip(nodes["node_nums"], nodes["x"], nodes["y"], nodes["z"], strict=True)
    }


def open_uff(path: PathLike, request: Request) -> Capture:
    """Read the time responses. The reference node is taken for the source, and the response node for the receiver."""
    check_size(path, _MAX_BYTES)
    with Path(path).open("rb") as stream:
        stream.seek(max(0, file_size(path) - 4096))
        # pyuff would pass over a data set that is cut short.
        if not stream.read().rstrip(b" \r\n\0\x1a").endswith(b"    -1"):
            raise InputError(f"{path}: ends in the middle of a data set; copy the file again")
    file = require("pyuff", "uff", path).UFF(os.fspath(path))
    data_sets = [file.read_sets(n) for n, kind in enumerate(file.get_set_types()) if kind in (_FUNCTION, *_NODES)]
    functions = [data_set for data_set in data_sets if data_set["type"] == _FUNCTION]
    responses = list(filter(_is_time_response, functions))
    if not responses:
        raise InputError(f"{path}: has no time response (data set 58, function type 1); export the time histories")
    if len(responses) < len(functions):
        warn(f"{path}: left out {len(functions) - len(responses)} function(s) that are no time responses")
    positions = _positions(data_sets)
    channels = []
    for number, function in enumerate(responses, 1):
        count = function["num_pts"]
        if len(function["data"]) < count:
            raise InputError(f"{path}: time response {number} has fewer than its {count} samples; export it again")
        placement = Placement(
            positions.get(function["ref_node"], NOWHERE), positions.get(function["rsp_node"], NOWHERE)
        )
        unit = time_unit(function["abscissa_axis_units_lab"]) or request.time_unit or "s"
        times, values = (function[key][:count] for key in ("x", "data"))
        channels.append(Channel(times, values, unit, function["ordinate_axis_units_lab"], placement))
    return loaded(str(path), _titles(responses), channels)
