"""The receivers' part of the report."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from rbwave.certification.certification_findings import CertificationFindings, PlottedSample, TraceCheck
from rbwave.models.trained import evaluator_of
from rbwave.output.drawing import BLUE, INK, ORANGE, add_legend, add_title, new_figure
from rbwave.output.pages.rendering import WIDTH
from rbwave.output.pictures.trace_plot import evenly_chosen, frame_trace_panels, trace_symbols

MAX_PLOTTED = 5
_MAX_PLOTTED_TIMES = 2000
_MAX_ROWS = 40


@dataclass(frozen=True)
class ReceiverRow:
    """A row holds one receiver's ``check`` at the plotted point, and its worst figures over all checked points."""

    check: TraceCheck
    min_effectivity: float
    holds: bool
    #: This is the truth model's relative error against the PDE.
    mesh_error: float | None


def receiver_rows(findings: CertificationFindings, number: int, mesh_errors: dict[str, float]) -> list[ReceiverRow]:
    """Return a row for each receiver at the sample of this number. Of many receivers, return the worst."""
    rows = []
    for checks in zip(*(sample.traces for sample in findings.samples), strict=True):
        errors, bounds = np.array([(check.true_error, check.error_upper) for check in checks]).T
        holds = bool(np.all(errors <= bounds))
        rows.append(ReceiverRow(checks[number], (bounds / errors).min(), holds, mesh_errors.get(checks[0].name)))
    if len(rows) > _MAX_ROWS:
        rows.sort(key=lambda row: (row.holds, -(row.mesh_error or 0)))
    return rows[:_MAX_ROWS]


def trace_check_figure(findings: CertificationFindings, plotted: PlottedSample) -> Figure:
    """Draw both traces and their difference, for a few evenly chosen receivers."""
    space = evaluator_of(findings.model).trace_space
    numbers = evenly_chosen(len(space.names), MAX_PLOTTED)
    stride = 1 + space.samples // _MAX_PLOTTED_TIMES
    times = space.times[::stride]
    truth = plotted.truth_traces[numbers, ::stride]
    reduced = plotted.reduced_traces[numbers, ::stride]
    figure = new_figure(WIDTH, 0.5 + 1.35 * len(numbers))
    left, right = figure.subplots(len(numbers), 2, sharex=True, squeeze=False).T.tolist()
    unit = findings.model.problem.units.time
    names, symbols = np.array([space.names, trace_symbols(findings.model.problem)])[:, numbers].tolist()
    frame_trace_panels(left, times, truth, names, unit, ticks=(5, 3), name_length=34, symbols=symbols)
    frame_trace_panels(right, times, truth - reduced, (), unit, labels=("t", "error"), ticks=(5, 3))
    for row in range(len(numbers)):
        lines = left[row].plot(times, truth[row], color=BLUE, linewidth=2.6, alpha=0.45)
        lines += left[row].plot(times, reduced[row], color=INK, linewidth=0.8)
        lines += right[row].plot(times, truth[row] - reduced[row], color=ORANGE, linewidth=0.9)
    figure.align_ylabels()
    add_legend(figure, list(zip(lines, ("truth model", "fast model", "their difference"), strict=True)), 3)
    add_title(figure, findings.mesh_note)
    return figure
