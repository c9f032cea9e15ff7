"""What the report's template is filled with."""

import json
import math
from typing import Any

from rbwave.certification.findings import Findings, Pictured
from rbwave.certification.report import error_plots
from rbwave.certification.report.trace_checks import MOST_PLOTTED, receiver_rows, trace_check_figure
from rbwave.errors import InputError
from rbwave.models.trained import evaluator_of
from rbwave.output import labels
from rbwave.output.pages.rendering import embedded, page_style, render_page
from rbwave.output.sketch import sketch_figure
from rbwave.output.snapshots import snapshot_figure

_MOST_RECEIVER_ROWS = 40
_MOST_PROBLEM_LETTERS = 6000


def _pictures(findings: Findings, pictured: Pictured) -> dict[str, str]:
    model = findings.model
    pictures = {
        "sketch": embedded(sketch_figure(model.problem, titled=False)),
        "enclosure": embedded(error_plots.enclosure_figure(findings)),
        "effectivity": embedded(error_plots.effectivity_figure(findings)),
        "greedy": embedded(error_plots.greedy_figure(findings)),
    }
    if len(model.parameters) > 1:
        pictures["maps"] = embedded(error_plots.error_maps(findings, pictured))
    if model.problem.receivers:
        pictures["traces"] = embedded(trace_check_figure(findings, pictured))
    try:
        wave = evaluator_of(model).truth.solve(pictured.point).wave
    except InputError:
        return pictures
    return pictures | {"wave": embedded(snapshot_figure(wave, titled=False), "png")}


def _against_pde(findings: Findings) -> dict[str, Any] | None:
    """The largest errors over the PDE's norm, of the truth model and of the reduced one."""
    model = findings.model
    known = [each for each in findings.samples if each.pde_error is not None and math.isfinite(each.pde_error)]
    found = [
        ((each.discretization_error or 0.0) / math.hypot(each.norm, each.pde_error or 0.0), each.pde_error_kind)
        for each in known
        if math.isfinite(each.norm)
    ]
    if model.discretization_error is not None:
        found.append((model.discretization_error, model.info()["discretization_error_kind"]))
    if not found:
        return None
    truth, kind = max(found, key=lambda pair: pair[0])
    return {"truth": truth, "kind": kind, "whole": min(1.0, math.hypot(truth, model.max_relative_error))}


def _problem_text(problem_json: str) -> str:
    """The stored problem, one table on a line."""
    tables = json.loads(problem_json)
    text = "\n".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in tables.items() if value)
    return labels.shortened(text, _MOST_PROBLEM_LETTERS)


def render(findings: Findings, pictured: Pictured) -> str:
    model = findings.model
    with page_style():
        pictures, receivers = _pictures(findings, pictured), receiver_rows(findings, pictured)
    visible = [each.effectivity for each in findings.samples if each.true_error >= model.tol * each.norm / 10]
    return render_page(
        "rbwave.certification.report",
        "page.html",
        findings=findings,
        samples=findings.samples,
        failed=[(number, sample) for number, sample in enumerate(findings.samples, 1) if sample.violations],
        model=model,
        info=model.info(),
        problem=model.problem,
        problem_text=_problem_text(evaluator_of(model).contents.problem_json),
        training=evaluator_of(model).contents.training,
        pde=_against_pde(findings),
        pictures=pictures,
        pictured=labels.point_text(findings.samples[pictured.number].parameters),
        effectivity=max(visible, default=None),
        receivers=sorted(receivers, key=lambda row: row.holds)[:_MOST_RECEIVER_ROWS],
        most_plotted=MOST_PLOTTED,
        most_maps=error_plots.MOST_MAPS,
        point_text=labels.point_text,
        speed_range=labels.speed_range,
    )
