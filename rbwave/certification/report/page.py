"""What the report's template is filled with."""

import json
import math
import re
from contextlib import suppress
from functools import partial
from typing import Any, cast

from rbwave.certification.against_pde import largest_mesh_error, largest_trace_errors
from rbwave.certification.certification_findings import CertificationFindings, PlottedSample
from rbwave.certification.report import description, error_plots
from rbwave.certification.report.trace_checks import MOST_PLOTTED, receiver_rows, trace_check_figure
from rbwave.errors import InputError
from rbwave.models.trained import evaluator_of
from rbwave.output import labels
from rbwave.output.pages.rendering import embedded, page_style, render_page
from rbwave.output.pictures.trace_plot import trace_figure
from rbwave.output.pictures.wave_pictures import snapshot_figure
from rbwave.output.sketches.sketch import sketch_figure
from rbwave.truth.contract import SpatialWave

_MOST_RECEIVER_ROWS, _MOST_WITHOUT_GATHER = 40, 12
_MOST_PROBLEM_LETTERS = 6000


def _pictures(findings: CertificationFindings, pictured: PlottedSample) -> dict[str, str]:
    model, note = findings.model, findings.mesh_note
    problem, evaluator = model.problem, evaluator_of(model)
    pictures = {
        "enclosure": embedded(error_plots.enclosure_figure(findings)),
        "effectivity": embedded(error_plots.effectivity_figure(findings)),
        "greedy": embedded(error_plots.greedy_figure(findings)),
    }
    if len(model.parameters) > 1:
        pictures["maps"] = embedded(error_plots.error_maps(findings, pictured))
    if problem.receivers:
        pictures["traces"] = embedded(trace_check_figure(findings, pictured))
    if len(problem.receivers) > _MOST_WITHOUT_GATHER:
        times, names = evaluator.trace_space.times, evaluator.trace_space.names
        gather = trace_figure(times, names, pictured.reduced_traces, time_unit=problem.units.time, note=note)
        pictures["gather"] = embedded(gather, "png")
    if problem.dimension:
        pictures["sketch"] = embedded(sketch_figure(problem, titled=False))
        with suppress(InputError):
            wave = cast(SpatialWave, evaluator.truth.solve(pictured.point).wave)
            pictures["wave"] = embedded(snapshot_figure(wave, titled=False, note=note), "png")
    return pictures


def _against_pde(findings: CertificationFindings) -> dict[str, Any] | None:
    """The largest errors over the PDE's norm, of the truth model and of the reduced one."""
    evaluator, reduction = evaluator_of(findings.model), findings.model.max_relative_error
    truth, kind = largest_mesh_error(evaluator, findings.samples)
    if truth is None:
        return None
    whole = math.hypot(truth, reduction) if evaluator.contents.terms.orthogonal else truth + reduction
    return {"truth": truth, "kind": kind, "whole": whole}


def _problem_text(problem_json: str) -> str:
    """The stored problem, one table on a line."""
    tables = json.loads(problem_json) | {"chosen_mesh": None}
    text = "\n".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in tables.items() if value)
    return labels.shortened(re.sub(r'(?<="base64": ")[^"]{40,}', "…", text), _MOST_PROBLEM_LETTERS)


def render(findings: CertificationFindings, pictured: PlottedSample) -> str:
    model, evaluator = findings.model, evaluator_of(findings.model)
    point_text = partial(labels.point_text, units=evaluator.box.units)
    with page_style():
        pictures, receivers = _pictures(findings, pictured), receiver_rows(findings, pictured)
    if len(receivers) > _MOST_RECEIVER_ROWS:
        receivers = sorted(receivers, key=lambda row: (row.holds, -(row.mesh_error or 0)))[:_MOST_RECEIVER_ROWS]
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
        problem_text=_problem_text(evaluator.contents.problem_json),
        training=evaluator.contents.training,
        terms=evaluator.contents.terms,
        units=evaluator.box.units,
        one_sided=evaluator.contents.training.one_sided,
        facts=description.facts(model.problem),
        materials=description.materials(model.problem),
        pde=_against_pde(findings),
        trace_errors=largest_trace_errors(evaluator, findings.samples),
        pictures=pictures,
        pictured=point_text(findings.samples[pictured.number].parameters),
        effectivity=max(visible, default=None),
        receivers=receivers,
        most_plotted=MOST_PLOTTED,
        most_maps=error_plots.MOST_MAPS,
        point_text=point_text,
        with_unit=labels.with_unit,
        percent=labels.percent,
        speed_range=labels.speed_range,
    )
