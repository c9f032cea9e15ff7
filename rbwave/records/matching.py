"""Which channel of a measurement belongs to which receiver."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from rbwave.errors import InputError, suggest, warn
from rbwave.records.measured import DEAD, Capture, MeasuredTraces, list_channels, quoted
from rbwave.records.text.titles import BRACKETS, is_generic, key, match_names, split_unit

_FIX = "--channel NAME=RECEIVER"


def channel_names(titles: Sequence[str]) -> tuple[tuple[str, ...], bool]:
    """A name for each channel, all different, and whether the file named them. Numbers stand in for missing names."""
    names = [split_unit(title)[0].removeprefix("'") for title in titles]
    counts = Counter(names)
    if all(map(is_generic, titles)) or len(counts) == 1 < len(names):
        distinct = all(names) and len(counts) == len(names)
        return tuple(names if distinct else map(str, range(1, len(names) + 1))), False
    names = [name if counts[name] == 1 else title for name, title in zip(names, titles, strict=True)]
    counts = Counter(names)
    return tuple(
        name if name and counts[name] == 1 else f"{name} #{n}".strip() for n, name in enumerate(names, 1)
    ), True


def _squeezed(name: str) -> str:
    return re.sub(r"[ _]", "", re.sub(rf"\s*{BRACKETS}$", "", key(split_unit(name.lstrip("'"))[0])))


def _numbered(name: str) -> str:
    """Channel 1, CH01, C1 and 1 are the same."""
    found = re.fullmatch(r"(?:(?:channel|chan|ch|kanal)[-.#]?|c(?=\d))?0*(\d+|[a-h])", _squeezed(name))
    return found[1] if found else ""


def _candidates(titles: Sequence[str], names: Sequence[str]) -> list[tuple[int, list[str]]]:
    """For each title, the names that it may stand for by the strictest rule that gives any, and that rule's number."""
    rules = key, _squeezed, _numbered
    tables: list[dict[str, list[str]]] = [{} for _ in rules]
    for name in names:
        for table, rule in zip(tables, rules, strict=True):
            table.setdefault(rule(name), []).append(name)
    found = []
    for title, plain in zip(titles, match_names(titles, names), strict=True):
        loose = [table.get(rule(title), []) if rule(title) else [] for table, rule in zip(tables, rules, strict=True)]
        # Of names that differ in their case only, a title gives the one that it spells exactly.
        if plain and (plain in title or len(tables[0][key(plain)]) == 1):
            loose[0] = [plain]
        found.append(next(((level, hits) for level, hits in enumerate(loose) if hits), (len(rules), [])))
    return found


def _given(
    capture: Capture, names: Sequence[str], receivers: Sequence[str], channels: Mapping[str, str]
) -> dict[int, str]:
    pairs: dict[int, str] = {}
    for channel, receiver in ((str(name), str(value)) for name, value in channels.items()):
        where = f"{capture.place}: --channel {channel}={receiver}"
        found, targets = _candidates([channel], names)[0][1], _candidates([receiver], receivers)[0][1]
        if len(found) != 1:
            raise InputError(f"{where} names no single channel; use one of {quoted(names)}")
        if len(targets) != 1:
            raise InputError(f"{where} names no receiver; {suggest(receiver, receivers)}")
        if names.index(found[0]) in pairs or targets[0] in pairs.values():
            raise InputError(f"{where} repeats a channel or a receiver; give each once")
        pairs[names.index(found[0])] = targets[0]
    return pairs


def without_flagged(capture: Capture, indices: Sequence[int]) -> list[int]:
    """Leave out the dead and the auxiliary channels with a warning, unless there are no others."""
    kept = [at for at in indices if at not in capture.flags]
    if len(kept) < len(indices):
        flagged = [f"{at + 1} ({capture.flags[at]})" for at in indices if at in capture.flags]
        listing = ", ".join(flagged[:6]) + ", …" * (len(flagged) > 6)
        action = "left out the" if kept else "has only"
        warn(f"{capture.place}: {action} channel(s) {listing}, which the file marks as no wave at a receiver")
    return kept or list(indices)


def describe_records(capture: Capture, names: Sequence[str], indices: Sequence[int]) -> str:
    """Say which field records these channels belong to. The text is empty for a single record."""
    groups: dict[int, list[str]] = {}
    for at in indices if capture.records else ():
        groups.setdefault(capture.records[at], []).append(names[at])
    if len(groups) < 2:
        return ""
    record, members = next(iter(groups.items()))
    return f"the channels are of {len(groups)} field records (shots), and record {record} has {quoted(members)}"


def _in_order(capture: Capture, names: Sequence[str], left: list[int], receivers: Sequence[str]) -> dict[int, str]:
    """Pair channels without names with the receivers, if their counts agree. A dead channel keeps its place."""
    seismic = [at for at in left if capture.flags.get(at, DEAD) == DEAD]
    live = [at for at in left if at not in capture.flags]
    shots = describe_records(capture, names, live)
    # Some programs number each trace as a record of its own.
    if shots and len({capture.records[at] for at in live}) < len(live):
        raise InputError(f"{capture.place}: {shots}; choose those of one shot, with {_FIX} for each")
    for indices in (seismic, live, left):
        if len(indices) == len(receivers):
            kept = set(without_flagged(capture, left))
            return {at: receiver for at, receiver in zip(indices, receivers, strict=True) if at in kept}
    return {}


def select(
    capture: Capture,
    names: Sequence[str],
    receivers: Sequence[str],
    channels: Mapping[str, str] | None,
    parameters: Sequence[str],
) -> dict[int, str]:
    """Return the receivers by their channels' indices, in the receivers' order. Users know channels by ``names``."""
    titles = capture.titles
    pairs = _given(capture, names, receivers, channels or {})
    passed = set()
    taken, levels = set(pairs.values()), dict[str, tuple[int, int]]()
    found = _candidates(titles, [*receivers, *parameters])
    for at in sorted(set(range(len(titles))) - set(pairs), key=lambda at: (found[at][0], at)):
        level, hits = found[at]
        free = [hit for hit in hits if hit in receivers and hit not in taken]
        if hits and set(hits) <= set(parameters) and not free and not level:
            passed.add(at)
        elif len(free) > 1:
            raise InputError(f"{capture.place}: {titles[at][:30]!r} may be any of {quoted(free)}; choose with {_FIX}")
        elif free and free[0] not in levels:
            pairs[at], levels[free[0]] = free[0], (level, at)
        elif free and levels[free[0]][0] == level:
            first, second = (capture.columns[each] + 1 for each in (levels[free[0]][1], at))
            raise InputError(
                f"{capture.place}: columns {first} and {second} both give {free[0]!r}; keep one, or choose with {_FIX}"
            )
    left = [at for at in range(len(titles)) if at not in pairs and at not in passed]
    if not pairs and not channel_names(titles)[1] and (pairs := _in_order(capture, names, left, receivers)):
        return pairs
    if not pairs:
        raise InputError(
            f"{capture.place}: {capture.listing}, and the model's receivers are {quoted(receivers)}; "
            f"name the channels after them, or say which is which, as in --channel '{names[-1][:30]}={receivers[-1]}'"
        )
    if left and not channels:
        warn(
            f"{capture.place}: left out {len(left)} column(s) that name no receiver, such as "
            f"{names[left[0]][:30]!r}; the model has {quoted(receivers)}"
        )
    order = {receiver: number for number, receiver in enumerate(receivers)}
    return dict(sorted(pairs.items(), key=lambda pair: order[pair[1]]))


def match_channels(
    traces: MeasuredTraces,
    receivers: Sequence[str],
    channels: Mapping[str, str] | None = None,
    parameters: Sequence[str] = (),
) -> dict[str, str]:
    """The receiver of each channel that has one, in the receivers' order.

    ``channels`` gives those that the names do not. Columns of ``parameters``, as a query writes them, are passed over.
    """
    titles = [name if traces.named or not name.isdigit() else "" for name in traces.names]
    capture = Capture(titles, lambda _: [], traces.label, list_channels(titles), range(len(titles)))
    capture = capture._replace(records=traces.field_records or ())
    chosen = select(capture, traces.names, receivers, channels, parameters)
    return {traces.names[at]: receiver for at, receiver in chosen.items()}
