"""Every way of asking a model must give the answer that was checked against the truth."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.certification.certification_findings import TraceCheck
from rbwave.errors import InputError
from rbwave.models.trained import Model, evaluator_of
from rbwave.online.pieces import Answer
from rbwave.online.reduced import ErrorBounds
from rbwave.online.traces import Traces

#: Half of a batch is the point itself, which fills the batch kernel's lanes.
_BATCH, _MOST_NUMBERS = 16, 2**24


def _answer_agrees(answer: Answer, row: Any, found: ErrorBounds) -> bool:
    system, (lower, upper) = found.system, (bound[0] for bound in found.bounds)
    # Least squares magnify round-off, which then shows in the loose bound.
    margin = 4 * found.allowance[0] + 0.01 * upper + (0 if system.terms.orthogonal else found.loose[0])
    coefficients = np.asarray(answer.coefficients)[row]
    distance = system.wave_norms(found.equation, coefficients[: system.size] - found.small)[0]
    figures = [np.asarray(each)[row] for each in (answer.norm, answer.error_lower, answer.error_upper)]
    figures += [np.asarray(answer.error_upper_l2)[row] / found.plain[0], distance]
    expected = [found.norm[0], lower, upper, upper, 0.0]
    return bool(np.all(np.abs(np.subtract(figures, expected)) <= margin)) and not coefficients[system.size :].any()


def _traces_agree(traces: Traces, row: Any, times: Array, reduced: Array, checks: Sequence[TraceCheck]) -> bool:
    errors, bounds = np.array([(check.true_error, check.error_upper) for check in checks]).T
    values, claimed = traces.values[row], traces.error_upper[row]
    if values.shape != reduced.shape or not np.array_equal(traces.times, times):
        return False
    distances = np.linalg.norm(values - reduced, axis=1) * math.sqrt(times[-1] / len(times))
    close = (distances <= 0.1 * bounds) & (errors <= claimed + distances) & (np.abs(np.log(claimed / bounds)) < 0.7)
    return traces.names == tuple(check.name for check in checks) and bool(np.all(close | (bounds + claimed == 0)))


def path_violations(
    model: Model, pair: Array, number: int, found: ErrorBounds, reduced: Array, checks: Sequence[TraceCheck]
) -> Iterator[str]:
    """``found``, the ``reduced`` traces and their ``checks`` belong to the first of a ``pair`` of points."""
    evaluator, length = evaluator_of(model), 2 * max(1, min(_BATCH, _MOST_NUMBERS // max(reduced.size, 1)) // 2)
    points = np.resize(pair, (length, pair.shape[1]))
    one: dict[str, Any] = evaluator.box.named(pair[0])
    many: dict[str, Any] = dict(zip(evaluator.box.ranges, points.T, strict=True))
    paths: dict[str, tuple[Any, Callable[[], Answer], Callable[[], Traces]]] = {
        "for one point": ((), lambda: model.query(**one), lambda: model.traces(**one)),
        "in a batch": (2 * number % length, lambda: model.query(**many), lambda: model.traces(**many)),
        "in NumPy": ((), lambda: evaluator.answer(pair[0], False), lambda: evaluator.traces(pair[0], False, False)),
    }
    for name, (row, query, traces) in paths.items():
        try:
            if not _answer_agrees(query(), row, found):
                yield f"a query {name} differs from the checked answer"
            if checks and not _traces_agree(traces(), row, evaluator.trace_space.times, reduced, checks):
                yield f"the traces {name} differ from the checked ones"
        except InputError:
            yield f"a query {name} gives no answer"
