"""A fit is reported as one self-contained page, or as one picture."""

from pathlib import Path

from rbwave.files import PathLike
from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.fitting.report import plots, words
from rbwave.output.drawing import add_note, add_title, save_figure
from rbwave.output.labels import point_text
from rbwave.output.pages.rendering import embedded, page_style, render_page


def save_picture(fit: FitFindings, path: PathLike) -> None:
    """Draw the data over the model, with the verdict and the warnings."""
    with page_style():
        figure = plots.data_figure(fit)
        add_title(figure, point_text(fit.parameters, 7, diagnostics_of(fit).model.box.units), words.headline(fit))
        add_note(figure, " ".join(words.cautions(fit)))
        save_figure(figure, path)


def fit_page(fit: FitFindings) -> str:
    """Return the report as HTML."""
    diagnostics = diagnostics_of(fit)
    with page_style():
        pictures = {
            "data": embedded(plots.data_figure(fit), "png"),
            "residual": embedded(plots.residual_figure(fit), "png"),
            "misfit": embedded(plots.misfit_figure(fit), "svg"),
            "pairs": embedded(plots.pairs_figure(fit), "png"),
        }
    return render_page(
        "rbwave.fitting.report",
        "page.html",
        title=diagnostics.model.title or Path(diagnostics.label).name,
        fit=fit,
        words=words,
        poor=diagnostics.poor,
        values=words.estimates(fit),
        files={"model": Path(diagnostics.model.label).name, "measurement": Path(diagnostics.label).name},
        searched=diagnostics.model.wording.searched,
        binned=diagnostics.criterion.misfit.samples.is_binned,
        max_panels=plots.MAX_PANELS,
        max_paired=plots.MAX_PAIRED,
        pictures=pictures,
    )
