"""The receivers' part of the report."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from rbwave.certification.against_pde import largest_trace_errors
from rbwave.certification.certification_findings import CertificationFindings, PlottedSample, TraceCheck
from rbwave.models.trained import evaluator_of
from rbwave.output.drawing import BLUE, INK, ORANGE, add_legend, add_title, label_axis, new_figure, open_frame, verbatim
from rbwave.output.labels import shortened
from rbwave.output.pages.rendering import WIDTH

MOST_PLOTTED = 5
_MOST_SAMPLES = 2000


@dataclass(frozen=True)
class ReceiverRow:
    """One receiver at the pictured point, and its worst figures over all checked points."""

    check: TraceCheck
    least_effectivity: float
    holds: bool
    #: The truth model's relative error against the PDE.
    mesh_error: float | None


def receiver_rows(findings: CertificationFindings, pictured: PlottedSample) -> list[ReceiverRow]:
    rows, known = [], largest_trace_errors(evaluator_of(findings.model), findings.samples)
    for checks in zip(*(sample.traces for sample in findings.samples), strict=True):
        errors, bounds = np.array([(check.true_error, check.error_upper) for check in checks]).T
        shown, holds = checks[pictured.number], bool(np.all(errors <= bounds))
        rows.append(ReceiverRow(shown, (bounds / errors).min(), holds, known.get(shown.name)))
    return rows


def trace_check_figure(findings: CertificationFindings, pictured: PlottedSample) -> Figure:
    """For a few evenly chosen receivers, both traces and their difference."""
    recording = evaluator_of(findings.model).trace_space
    numbers = np.unique(np.linspace(0, len(recording.names) - 1, MOST_PLOTTED).round().astype(int))
    kept = slice(None, None, 1 + recording.samples // _MOST_SAMPLES)
    figure, times = new_figure(WIDTH, 0.5 + 1.35 * len(numbers)), recording.times[kept]
    panels = figure.subplots(len(numbers), 2, sharex=True, squeeze=False)
    for (left, right), number in zip(panels, numbers, strict=True):
        truth, reduced = pictured.truth_traces[number, kept], pictured.reduced_traces[number, kept]
        lines = [
            *left.plot(times, truth, color=BLUE, linewidth=2.6, alpha=0.45),
            *left.plot(times, reduced, color=INK, linewidth=0.8),
            *right.plot(times, truth - reduced, color=ORANGE, linewidth=0.9),
        ]
        name = shortened(recording.names[number], 34)
        left.set_title(name, loc="left", fontsize=10, pad=4, **verbatim(name))
        for axes, values, label in ((left, truth, "u"), (right, truth - reduced, "error")):
            open_frame(axes)
            axes.margins(x=0)
            label_axis(axes.yaxis, label, float(np.abs(values).max()), 3)
    for axes in panels[-1]:
        label_axis(axes.xaxis, "t", times[-1], 5, findings.model.problem.units.time)
    figure.align_ylabels()
    add_legend(figure, list(zip(lines, ("truth model", "fast model", "their difference"), strict=True)), 3)
    add_title(figure, findings.mesh_note)
    return figure
