"""The report of a fit: one self-contained page, or one picture."""

from pathlib import Path

from rbwave.files import PathLike
from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.fitting.report import plots, words
from rbwave.output.drawing import add_note, add_title, save_figure
from rbwave.output.labels import point_text, with_unit
from rbwave.output.pages.rendering import embedded, page_style, render_page


def save_picture(fit: FitFindings, path: PathLike) -> None:
    with page_style():
        figure = plots.data_figure(fit)
        add_title(figure, point_text(fit.parameters, 7, diagnostics_of(fit).units), words.headline(fit))
        add_note(figure, " ".join(words.cautions(fit)))
        save_figure(figure, path)


def fit_page(fit: FitFindings) -> str:
    diagnostics, loose = diagnostics_of(fit), words.unfixed(fit)
    misfit = diagnostics.allowance.misfit
    figures = {
        "data": plots.data_figure,
        "residual": plots.residual_figure,
        "misfit": plots.misfit_figure,
        "pairs": plots.pairs_figure,
    }
    with page_style():
        pictures = {name: embedded(draw(fit), "svg" if name == "misfit" else "png") for name, draw in figures.items()}
    values = [
        {
            "name": name,
            "value": words.number(value, fit.ranges[name], unit := diagnostics.units.get(name)),
            "range": words.range_clause(fit, name),
            "std": name not in loose and with_unit(f"{fit.std[name]:.2g}", unit),
        }
        for name, value in fit.parameters.items()
    ]
    evaluator = misfit.waveforms.evaluator
    return render_page(
        "rbwave.fitting.report",
        "page.html",
        title=evaluator.problem.name or Path(diagnostics.label).name,
        fit=fit,
        words=words,
        poor=diagnostics.poor,
        doubtful=words.is_doubtful(fit),
        values=values,
        files={"model": Path(evaluator.label).name, "measurement": Path(diagnostics.label).name},
        binned=len(misfit.samples.nodes) > 1,
        most_panels=plots.MOST_PANELS,
        most_paired=plots.MOST_PAIRED,
        pictures=pictures,
    )
