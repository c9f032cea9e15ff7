"""Which channel of a measurement belongs to which receiver."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from rbwave.errors import InputError, suggest, warn
from rbwave.records.measured import DEAD, Capture, MeasuredTraces, abridged, list_channels, quoted
from rbwave.records.text.titles import is_generic, key, match_names, split_unit, without_brackets

_FIX = "--channel NAME=RECEIVER"


def channel_names(titles: Sequence[str]) -> tuple[tuple[str, ...], bool]:
    """Return a distinct name for each channel, and whether the file named them. Numbers replace missing names."""
    names = [split_unit(title)[0].removeprefix("'") for title in titles]
    counts = Counter(names)
    if all(map(is_generic, titles)) or len(counts) == 1 < len(names):
        distinct = all(names) and len(counts) == len(names)
        return tuple(names if distinct else map(str, range(1, len(names) + 1))), False
    names = [name if counts[name] == 1 else title for name, title in zip(names, titles, strict=True)]
    counts = Counter(names)
    unique = [name if name and counts[name] == 1 else f"{name} #{n}".strip() for n, name in enumerate(names, 1)]
    return tuple(unique), True


def _squeezed(name: str) -> str:
    return re.sub(r"[ _]", "", without_brackets(key(split_unit(name.lstrip("'"))[0])))


def _numbered(name: str) -> str:
    """Return the number or letter of a channel, which is the same for Channel 1, CH01, C1 and 1."""
    match = re.fullmatch(r"(?:(?:channel|chan|ch|kanal)[-.#]?|c(?=\d))?0*(\d+|[a-h])", _squeezed(name))
    return match[1] if match else ""


def _candidates(titles: Sequence[str], names: Sequence[str]) -> list[tuple[int, list[str]]]:
    """Return for each title the number of the strictest rule that matches any names, and those names."""
    rules = key, _squeezed, _numbered
    tables: list[dict[str, list[str]]] = [{} for _ in rules]
    for name in names:
        for table, rule in zip(tables, rules, strict=True):
            table.setdefault(rule(name), []).append(name)
    candidates = []
    for title, plain in zip(titles, match_names(titles, names), strict=True):
        matches = [table.get(rule(title), []) if rule(title) else [] for table, rule in zip(tables, rules, strict=True)]
        # Of names that differ in their case only, a title gives the one that it spells exactly.
        if plain and (plain in title or len(tables[0][key(plain)]) == 1):
            matches[0] = [plain]
        candidates.append(next(((level, hits) for level, hits in enumerate(matches) if hits), (len(rules), [])))
    return candidates


def _given(
    capture: Capture, names: Sequence[str], receivers: Sequence[str], channels: Mapping[str, str]
) -> dict[int, str]:
    pairs: dict[int, str] = {}
    for channel, receiver in ((str(name), str(value)) for name, value in channels.items()):
        where = f"{capture.place}: --channel {channel}={receiver}"
        matches = _candidates([channel], names)[0][1]
        targets = _candidates([receiver], receivers)[0][1]
        if len(matches) != 1:
            raise InputError(f"{where} names no single channel; use one of {quoted(names)}")
        if len(targets) != 1:
            raise InputError(f"{where} names no receiver; {suggest(receiver, receivers)}")
        if names.index(matches[0]) in pairs or targets[0] in pairs.values():
            raise InputError(f"{where} repeats a channel or a receiver; give each once")
        pairs[names.index(matches[0])] = targets[0]
    return pairs


def without_flagged(capture: Capture, indices: Sequence[int]) -> list[int]:
    """Leave out the dead and the auxiliary channels with a warning, unless there are no others."""
    kept = [index for index in indices if index not in capture.flags]
    if len(kept) < len(indices):
        flagged = [f"{index + 1} ({capture.flags[index]})" for index in indices if index in capture.flags]
        listing = abridged(flagged)
        action = "left out the" if kept else "has only"
        warn(f"{capture.place}: {action} channel(s) {listing}, which the file marks as no wave at a receiver")
    return kept or list(indices)


def describe_records(capture: Capture, names: Sequence[str], indices: Sequence[int]) -> str:
    """Say which field records these channels belong to. The text is empty for a single record."""
    groups: dict[int, list[str]] = {}
    for index in indices if capture.records else ():
        groups.setdefault(capture.records[index], []).append(names[index])
    if len(groups) < 2:
        return ""
    record, members = next(iter(groups.items()))
    return f"the channels are of {len(groups)} field records (shots), and record {record} has {quoted(members)}"


def _in_order(capture: Capture, names: Sequence[str], left: list[int], receivers: Sequence[str]) -> dict[int, str]:
    """Pair channels without names with the receivers, if their counts agree. A dead channel keeps its place."""
    seismic = [index for index in left if capture.flags.get(index, DEAD) == DEAD]
    live = [index for index in left if index not in capture.flags]
    shots = describe_records(capture, names, live)
    # Some programs number each trace as a record of its own.
    if shots and len({capture.records[index] for index in live}) < len(live):
        raise InputError(f"{capture.place}: {shots}; choose those of one shot, with {_FIX} for each")
    for indices in (seismic, live, left):
        if len(indices) == len(receivers):
            kept = set(without_flagged(capture, left))
            return {index: receiver for index, receiver in zip(indices, receivers, strict=True) if index in kept}
    return {}


def _by_record(capture: Capture, left: list[int], receivers: Sequence[str], shots: int) -> dict[int, str]:
    """Pair each field record with a shot: the one that has its number as a name, or else in their order."""
    groups: dict[int, list[int]] = {}
    for index in left if capture.records else ():
        groups.setdefault(capture.records[index], []).append(index)
    count = len(receivers) // shots
    traces = [receivers[start : start + count] for start in range(0, len(receivers), count)]
    by_name = {names[0].partition("/")[0]: names for names in traces}
    if groups and all(str(record) in by_name for record in groups):
        traces = [by_name[str(record)] for record in groups]
    elif len(groups) in (0, 1, len(left)):
        # The records say nothing, so the channels must be all the traces in their order.
        return _in_order(capture._replace(records=()), (), left, receivers)
    elif len(groups) != shots:
        raise InputError(
            f"{capture.place}: has {len(groups)} field records, and the problem {shots} shots; name each shot after "
            f'its record, as in shot = "{next(iter(groups))}", or give one file for each, as SHOT=FILE'
        )
    pairs: dict[int, str] = {}
    for (record, indices), names in zip(groups.items(), traces, strict=True):
        if not (found := _in_order(capture._replace(records=()), (), indices, names)):
            raise InputError(
                f"{capture.place}: field record {record} has {len(indices)} channels, and the problem {count} "
                "receivers; say which is which, with --channel NAME=SHOT/RECEIVER"
            )
        pairs |= found
    return pairs


def select(
    capture: Capture,
    names: Sequence[str],
    receivers: Sequence[str],
    channels: Mapping[str, str] | None,
    parameters: Sequence[str],
    shots: int = 1,
) -> dict[int, str]:
    """Return the receivers by their channels' indices, in the receivers' order. Users know channels by ``names``.

    With several ``shots``, the receivers are named SHOT/RECEIVER, shot by shot.
    """
    titles = capture.titles
    pairs = _given(capture, names, receivers, channels or {})
    parameter_columns = set()
    taken = set(pairs.values())
    levels = dict[str, tuple[int, int]]()
    candidates = _candidates(titles, [*receivers, *parameters])
    for index in sorted(set(range(len(titles))) - set(pairs), key=lambda index: (candidates[index][0], index)):
        level, hits = candidates[index]
        free = [hit for hit in hits if hit in receivers and hit not in taken]
        if hits and set(hits) <= set(parameters) and not free and not level:
            parameter_columns.add(index)
        elif len(free) > 1:
            raise InputError(
                f"{capture.place}: {titles[index][:30]!r} may be any of {quoted(free)}; choose with {_FIX}"
            )
        elif free and free[0] not in levels:
            pairs[index] = free[0]
            levels[free[0]] = (level, index)
        elif free and levels[free[0]][0] == level:
            first, second = (capture.columns[rival] + 1 for rival in (levels[free[0]][1], index))
            raise InputError(
                f"{capture.place}: columns {first} and {second} both give {free[0]!r}; keep one, or choose with {_FIX}"
            )
    unpaired = [index for index in range(len(titles)) if index not in pairs and index not in parameter_columns]
    if not pairs and not channel_names(titles)[1]:
        if shots > 1:
            pairs = _by_record(capture, unpaired, receivers, shots)
        else:
            pairs = _in_order(capture, names, unpaired, receivers)
        unpaired = []
    if not pairs and shots > 1:
        raise InputError(
            f"{capture.place}: {capture.listing}, and the problem has {shots} shots; say which one this is, as in "
            f"{receivers[0].partition('/')[0]}=FILE, or name the channels like {receivers[0]!r}"
        )
    if not pairs:
        raise InputError(
            f"{capture.place}: {capture.listing}, and the model's receivers are {quoted(receivers)}; "
            f"name the channels after them, or say which is which, as in --channel '{names[-1][:30]}={receivers[-1]}'"
        )
    if unpaired and not channels:
        warn(
            f"{capture.place}: left out {len(unpaired)} column(s) that name no receiver, such as "
            f"{names[unpaired[0]][:30]!r}; the model has {quoted(receivers)}"
        )
    order = {receiver: number for number, receiver in enumerate(receivers)}
    return dict(sorted(pairs.items(), key=lambda pair: order[pair[1]]))


def match_channels(
    traces: MeasuredTraces,
    receivers: Sequence[str],
    channels: Mapping[str, str] | None = None,
    parameters: Sequence[str] = (),
    shots: int = 1,
) -> dict[str, str]:
    """Return the receiver of each channel that has one, in the receivers' order.

    ``channels`` gives those that the names do not. Columns of ``parameters``, as a query writes them, are passed over.
    """
    titles = [name if traces.named or not name.isdigit() else "" for name in traces.names]
    capture = Capture(titles, lambda _: [], traces.label, list_channels(titles), range(len(titles)))
    capture = capture._replace(records=traces.field_records or ())
    chosen = select(capture, traces.names, receivers, channels, parameters, shots)
    return {traces.names[index]: receiver for index, receiver in chosen.items()}
