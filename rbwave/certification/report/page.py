"""The values and the pictures that fill the report's template."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from rbwave.certification.against_pde import largest_mesh_error, largest_trace_errors
from rbwave.certification.certification_findings import CertificationFindings, PlottedSample
from rbwave.certification.report import error_plots
from rbwave.certification.report.trace_checks import MAX_PLOTTED, receiver_rows, trace_check_figure
from rbwave.models.trained import evaluator_of
from rbwave.output import labels
from rbwave.output.geometries.handler_table import handler_for
from rbwave.output.pages.rendering import embedded, page_style, render_page
from rbwave.output.pictures.trace_plot import MAX_PANELS, trace_figure, trace_symbols
from rbwave.problem.protocol import WaveProblem

_MAX_PROBLEM_LENGTH = 6000


def _pictures(findings: CertificationFindings, plotted: PlottedSample) -> dict[str, str]:
    """Return the pictures as data URLs, by their names in the template."""
    evaluator = evaluator_of(findings.model)
    problem = evaluator.problem
    note = findings.mesh_note
    pictures = {
        "bounds": embedded(error_plots.bounds_figure(findings)),
        "effectivity": embedded(error_plots.effectivity_figure(findings)),
        "greedy": embedded(error_plots.greedy_figure(evaluator.contents.training)),
    }
    if len(problem.parameters) > 1:
        pictures["maps"] = embedded(error_plots.error_maps(findings, plotted.point))
    if problem.receivers:
        pictures["traces"] = embedded(trace_check_figure(findings, plotted))
    if len(problem.trace_names) > MAX_PANELS:
        space = evaluator.trace_space
        gather = trace_figure(
            space.times,
            space.names,
            plotted.reduced_traces,
            time_unit=problem.units.time,
            note=note,
            symbols=trace_symbols(problem),
        )
        pictures["gather"] = embedded(gather, "png")
    for name, figure in handler_for(problem).figures(lambda: evaluator.truth.solve(plotted.point).wave, note):
        pictures[name] = embedded(figure, "png" if name == "wave" else "svg")
    return pictures


def _errors_against_pde(findings: CertificationFindings) -> dict[str, Any] | None:
    """Return the largest relative errors of the "truth" model and of the "whole" reduced one, and their "kind"."""
    evaluator = evaluator_of(findings.model)
    error, kind = largest_mesh_error(evaluator, findings.samples)
    if error is None:
        return None
    whole = evaluator.contents.terms.combined_error(error, findings.model.max_relative_error)
    return {"truth": error, "kind": kind, "whole": whole}


def _facts(problem: WaveProblem) -> Iterator[tuple[str, str]]:
    yield from handler_for(problem).facts()
    yield "Duration", labels.with_unit(labels.quantity(problem.duration, 7), problem.units.time)
    if not (problem.units.time or problem.units.length):
        yield "Units", "those of the problem, which names none"


def _problem_text(problem_json: str) -> str:
    """Return the stored problem with one table on a line, but without its chosen mesh and its arrays."""
    tables = json.loads(problem_json) | {"chosen_mesh": None}
    text = "\n".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in tables.items() if value)
    return labels.shortened(re.sub(r'(?<="base64": ")[^"]{40,}', "…", text), _MAX_PROBLEM_LENGTH)


def render(findings: CertificationFindings, plotted: PlottedSample) -> str:
    model = findings.model
    evaluator = evaluator_of(model)
    handler = handler_for(model.problem)
    point_text = partial(labels.point_text, units=evaluator.box.units)
    trace_errors = largest_trace_errors(evaluator, findings.samples)
    with page_style():
        pictures = _pictures(findings, plotted)
        receivers = receiver_rows(findings, plotted.number, trace_errors)
    # Far below the tolerance, as at a snapshot, a bound is mostly round-off.
    significant = [sample for sample in findings.samples if sample.true_error >= model.tol * sample.norm / 10]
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
        phrases=handler.phrases(),
        facts=_facts(model.problem),
        materials=handler.materials(),
        pde=_errors_against_pde(findings),
        trace_errors=trace_errors,
        pictures=pictures,
        plotted_point=point_text(findings.samples[plotted.number].parameters),
        effectivity=max((sample.effectivity for sample in significant), default=None),
        receivers=receivers,
        max_plotted=MAX_PLOTTED,
        max_maps=error_plots.MAX_MAPS,
        point_text=point_text,
        with_unit=labels.with_unit,
        percent=labels.percent,
        range_text=labels.range_text,
    )
