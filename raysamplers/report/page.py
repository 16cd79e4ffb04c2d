"""A fit as HTML: the report, which is one file that loads nothing, and the view in a notebook."""

import base64
import functools
import io
import os
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import polars as pl
from markupsafe import Markup

from raysamplers._version import __version__
from raysamplers.data import weights
from raysamplers.errors import InputError
from raysamplers.options import flag
from raysamplers.posterior import checking, display, words
from raysamplers.posterior.summaries import leading
from raysamplers.posterior.tables import Posterior
from raysamplers.report import captions, handover, tables, writing
from raysamplers.report.anonymity import anonymous
from raysamplers.text import counted, printable

_NOTEBOOK_ROWS = 10


class Picture(NamedTuple):
    """A plot as a page shows it."""

    kind: str
    title: str
    caption: str
    source: str


def write_report(
    fit: Posterior,
    path: str | Path,
    title: str | None = None,
    *,
    overwrite: bool = False,
    names: bool = False,
) -> Path:
    """See `Fit.report`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, such as 'report.html', not {path!r}.")
    names, overwrite = flag("names", names), flag("overwrite", overwrite)
    writing.write(
        Path(path), lambda: _report(fit if names else anonymous(fit), names, title), overwrite=overwrite
    )
    return Path(path)


def notebook_view(fit: Posterior) -> str:
    """The answer, the verdict and the main tables. It draws nothing, so it appears at once.

    Like `print(fit)` it is for the fit's owner, who needs to know which ranker a warning is about.
    """
    shown = [
        tables.leaders(fit, _NOTEBOOK_ROWS),
        tables.Table.of("Parameters", display.main_parameters(fit), 40),
    ]
    return (
        _templates().get_template("notebook.html").render(_opening(fit), tables=shown, more=list(fit.tables))
    )


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("raysamplers.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
    )


def _opening(fit: Posterior) -> dict[str, Any]:
    """What both the report and the notebook view begin with."""
    chains, draws = fit.draws["rho"].shape[:2]
    findings, clusters = words.answer(fit)
    return {
        "model": repr(fit.model),
        "data": fit.data.headline(),
        "length": f"{counted(chains, 'chain')} of {counted(draws, 'draw')}",
        "findings": findings,
        "clusters": [(words.cluster_name(fit, number), sentence) for number, sentence in clusters],
        "trust": words.trust(fit),
        "verdict": fit.verdict,
        "verdicts": tables.Table.of("Verdicts", display.rounded_verdicts(fit)),
        "warnings": fit.warnings,
        "notes": fit.notes,
    }


def _report(fit: Posterior, named: bool, title: str | None) -> str:
    from raysamplers.report.plots import available

    kinds, consensus = set(available(fit)), leading(fit.consensus())
    # These would only repeat the consensus.
    if len(fit.results.clusters) == 1:
        kinds -= {"overall"}
    if (consensus["lower"] == consensus["upper"]).all():
        kinds -= {"rank_probabilities", "top_k"}
    # These would show an order that is only noise.
    if len(fit.results.orderless) == len(fit.results.clusters):
        kinds -= {"profiles"}
    if not fit.model.ordered or len(fit.results.orderless) == len(fit.results.clusters):
        kinds -= {"consensus", "rank_probabilities", "top_k"}
    # These would be blank if the rankers never part.
    if "ranker_tree" in kinds and (fit.tables["ranker_tree"]["height"] < 0.01).all():
        kinds -= {"ranker_tree", "coclustering"}
    sections = {
        heading: [_picture(fit, kind, caption) for kind, caption in own.items() if kind in kinds]
        for heading, own in captions.SECTIONS.items()
    }
    parameters, handed = display.main_parameters(fit), list(handover.findings(fit))
    check = checking.usual(fit) if fit.model.checkable else None
    names = parameters.get_column("parameter", default=pl.Series([], dtype=pl.String))
    return (
        _templates()
        .get_template("report.html")
        .render(
            _opening(fit),
            title=_title(fit, handed) if title is None else str(title),
            handed=[(own.about, tables.handed(own)) for own in handed if own.table.height],
            check=check,
            data_notes=fit.data.notes,
            sections={heading: pictures for heading, pictures in sections.items() if pictures},
            parameters=tables.Table.of("Parameters, with 95% intervals", parameters),
            meanings={name: captions.MEANINGS[name] for name in names if name in captions.MEANINGS},
            tables=tables.appendix(fit, check, by_ranker=named),
            named=named,
            settings=tables.settings(fit),
            version=__version__,
        )
    )


def _title(fit: Posterior, handed: list[handover.Handed]) -> str:
    n, kind = fit.data.n_items, handed[0].name if handed else ""
    if kind == "Leaderboard":
        return f"Who is strongest, of {n:,} after {counted(fit.data.n_rankers, 'contest')}"
    if "relevance" in fit.tables:
        return f"Which items stand out in {counted(fit.data.n_rankers, 'list')}"
    people = weights.respondents(fit.data)
    return f"How {people:,} {'people' if kind else 'ranker' + 's' * (people > 1)} rank{'s' * (people == 1)} {n:,} items"


def _picture(fit: Posterior, kind: str, caption: str) -> Picture:
    """The plot as SVG with its text left as text, so that the browser finds a font for every script."""
    import matplotlib

    from raysamplers.report.plots import plot_fit

    figure, buffer = plot_fit(fit, kind), io.BytesIO()
    title = figure.get_suptitle()
    figure.suptitle("").set_in_layout(False)
    if kind.endswith("_tree") and any(
        "(+" in text.get_text() for axes in figure.axes for text in axes.get_yticklabels()
    ):
        caption += " A row marked (+3) stands for three more."
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": kind, "svg.image_inline": True}):
        figure.savefig(
            buffer, format="svg", dpi=150, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return Picture(
        kind, title, caption, f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    )
