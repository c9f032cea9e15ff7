"""A fit is reported as one self-contained page, or as one picture."""

from pathlib import Path

from rbwave.files import PathLike
from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.fitting.report import plots, words
from rbwave.fitting.report.setup import Setup, setup_of
from rbwave.output.drawing import add_note, add_title, save_figure
from rbwave.output.pages.rendering import embedded, page_style, render_page

#: More parameters than this are listed in a table.
_MAX_CARDS = 8


def save_picture(fit: FitFindings, path: PathLike) -> None:
    """Draw the data over the model, with the verdict and the warnings."""
    with page_style():
        figure = plots.data_figure(fit)
        values = "; ".join(f"{text.name} = {text.value} ({text.interval_clause})" for text in words.estimates(fit))
        add_title(figure, values, words.headline(fit))
        add_note(figure, " ".join(words.cautions(fit)))
        save_figure(figure, path)


def _pictures(fit: FitFindings, setup: Setup) -> dict[str, str]:
    """Draw all that applies. After Ctrl-C, nothing is drawn that would take further solves."""
    pictures = {
        "data": embedded(plots.data_figure(fit), "png"),
        "residual": embedded(plots.residual_figure(fit), "png"),
    }
    if fit.wavelets:
        pictures["wavelets"] = embedded(plots.wavelet_figure(fit))
    if setup.sketch:
        pictures["sketch"] = embedded(setup.sketch)
    if fit.finished:
        if figure := plots.misfit_figure(fit):
            pictures["misfit"] = embedded(figure)
        pictures["pairs"] = embedded(plots.pairs_figure(fit), "png")
    return pictures


def fit_page(fit: FitFindings) -> str:
    """Return the report as HTML."""
    diagnostics = diagnostics_of(fit)
    with page_style():
        setup = setup_of(fit)
        pictures = _pictures(fit, setup)
    return render_page(
        "rbwave.fitting.report",
        "page.html",
        title=diagnostics.model.title or Path(diagnostics.label).name,
        fit=fit,
        words=words,
        poor=diagnostics.poor,
        values=words.estimates(fit),
        setup=setup,
        searched=diagnostics.model.wording.searched,
        binned=len(diagnostics.criterion.misfit.samples.nodes) > 1,
        refitted=diagnostics.model.periods is None,
        paired=plots.least_fixed(fit, plots.MAX_PAIRED),
        max_cards=_MAX_CARDS,
        max_panels=plots.MAX_PANELS,
        max_paired=plots.MAX_PAIRED,
        max_profiles=plots.MAX_PROFILES,
        pictures=pictures,
    )
