"""The check that every code path of a query gives the answer that was compared with the truth."""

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

#: Two values of a norm agree if they are within so many allowances for round-off.
ALLOWANCES = 4
#: Beyond round-off, two paths may differ by these fractions of the wave's and of a trace's upper bound.
_WAVE_FRACTION = 0.01
_TRACE_FRACTION = 0.1
#: Two paths' bounds on a trace may differ by about a factor of 2, since they can be mostly round-off.
_MAX_LOG_RATIO = 0.7
#: A batch repeats a pair of points so often, which fills the batch kernel's lanes, if its traces fit in `_MAX_NUMBERS`.
_PAIRS = 8
_MAX_NUMBERS = 2**24


def _answer_agrees(answer: Answer, row: Any, checked: ErrorBounds) -> bool:
    system = checked.system
    lower, upper = (bound[0] for bound in checked.bounds)
    margin = ALLOWANCES * checked.allowance[0] + _WAVE_FRACTION * upper
    if not system.terms.orthogonal:
        # Least squares magnify round-off, which then shows in the residual bound.
        margin += checked.residual_bound[0]
    coefficients = np.asarray(answer.coefficients)[row]
    differences = [
        np.asarray(answer.norm)[row] - checked.norm[0],
        np.asarray(answer.error_lower)[row] - lower,
        np.asarray(answer.error_upper)[row] - upper,
        np.asarray(answer.error_upper_l2)[row] / checked.plain[0] - upper,
        system.wave_norms(checked.equation, coefficients[: system.size] - checked.small)[0],
    ]
    return bool(np.all(np.abs(differences) <= margin)) and not coefficients[system.size :].any()


def _traces_agree(traces: Traces, row: Any, times: Array, reduced: Array, checks: Sequence[TraceCheck]) -> bool:
    errors, bounds = np.array([(check.true_error, check.error_upper) for check in checks]).T
    claimed = traces.error_upper[row]
    if traces.values[row].shape != reduced.shape or not np.array_equal(traces.times, times):
        return False
    distances = np.linalg.norm(traces.values[row] - reduced, axis=1) * math.sqrt(times[-1] / len(times))
    close = (distances <= _TRACE_FRACTION * bounds) & (np.abs(np.log(claimed / bounds)) < _MAX_LOG_RATIO)
    agree = (close & (errors <= claimed + distances)) | (bounds + claimed == 0)
    return traces.names == tuple(check.name for check in checks) and bool(agree.all())


def path_violations(
    model: Model, pair: Array, number: int, checked: ErrorBounds, reduced: Array, checks: Sequence[TraceCheck]
) -> Iterator[str]:
    """Yield a sentence for each path whose answer differs at the first of a ``pair`` of points.

    ``checked``, the ``reduced`` traces and their ``checks`` belong to that point. The sample's ``number`` picks its
    row in a batch, so that the samples together try several lanes.
    """
    evaluator = evaluator_of(model)
    pairs = max(1, min(_PAIRS, _MAX_NUMBERS // max(2 * reduced.size, 1)))
    single: dict[str, Any] = evaluator.box.named(pair[0])
    batch: dict[str, Any] = dict(zip(evaluator.box.ranges, np.tile(pair, (pairs, 1)).T, strict=True))
    paths: dict[str, tuple[Any, Callable[[], Answer], Callable[[], Traces]]] = {
        "for one point": ((), lambda: model.query(**single), lambda: model.traces(**single)),
        "in a batch": (2 * (number % pairs), lambda: model.query(**batch), lambda: model.traces(**batch)),
        "in NumPy": ((), lambda: evaluator.answer(pair[0], False), lambda: evaluator.traces(pair[0], False, False)),
    }
    for name, (row, query, traces) in paths.items():
        try:
            if not _answer_agrees(query(), row, checked):
                yield f"a query {name} differs from the checked answer"
            if checks and not _traces_agree(traces(), row, evaluator.trace_space.times, reduced, checks):
                yield f"the traces {name} differ from the checked ones"
        except InputError:
            yield f"a query {name} gives no answer"
