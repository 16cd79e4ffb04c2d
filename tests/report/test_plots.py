import io
import pickle
import subprocess
import sys
import warnings
from dataclasses import replace

import matplotlib
import numpy as np
import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from rich.cells import cell_len

import raysamplers as rs
from raysamplers.report.figures import shortened
from raysamplers.report.plots import _KINDS, available
from tests.conftest import ROOT
from tests.report import made_up


def rows(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def assert_legible(figure):
    """It draws without a warning, has room for its data, and its rows' labels are whole and apart."""
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings(action="error"):
        canvas.draw()
    assert figure.get_figheight() < 24
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    for axes in panels:
        assert axes.bbox.width > 1.2 * figure.dpi
        if axes.yaxis_inverted():
            with warnings.catch_warnings(action="ignore"):
                boxes = [label.get_window_extent() for label in axes.get_yticklabels()]
            assert all(box.x0 >= 0 for box in boxes)
            assert (-np.diff([box.y0 + box.y1 for box in boxes]) / 2 > 9 / 72 * figure.dpi).all()
            assert len(set(rows(axes))) == len(boxes)


@pytest.fixture(scope="module")
def huge():
    return made_up.huge()


@pytest.mark.parametrize("kind", _KINDS)
def test_every_plot_takes_awkward_labels(awkward, kind):
    figure = awkward.plot(kind)
    assert isinstance(figure, Figure)
    assert_legible(figure)


@pytest.mark.parametrize(
    "kind", ["consensus", "item_tree", "profiles", "membership", "ranker_tree", "quality"]
)
def test_plots_stay_legible_at_size(huge, kind):
    assert_legible(huge.plot(kind))


def test_the_smallest_fit_has_its_plots():
    fit = made_up.with_everything(["a", "b"], ["only"], 1, draws=1)
    assert not {"quality", "ranker_tree", "membership"} & set(available(fit))
    for kind in available(fit):
        assert_legible(fit.plot(kind))


def test_consensus_draws_the_table(mallows):
    table, figure = mallows.consensus(level=0.5).head(7), mallows.plot(top=7, level=0.5)
    (axes,) = figure.axes
    bars, dots = axes.collections
    assert figure.get_suptitle() == "Consensus (7 of 24 items)"
    assert rows(axes) == table["item"].to_list()
    assert np.array_equal([bar[:, 0] for bar in bars.get_segments()], table["lower", "upper"])
    assert np.allclose(dots.get_offsets(), np.column_stack([table["mean_rank"], range(7)]))


def test_heat_map_and_bars_draw_the_chosen_cluster(awkward):
    own, short = pl.col("cluster") == 2, shortened(awkward.data.items)
    axes = awkward.plot("rank_probabilities", cluster=2).axes[0]
    table = awkward.rank_probabilities().filter(own).with_columns(pl.col("item").replace_strict(short))
    for label, drawn in zip(rows(axes), axes.images[0].get_array(), strict=True):
        assert np.allclose(drawn, table.filter(item=label)["probability"])
    (axes,) = awkward.plot("top_k", k=2, cluster=2, top=8).axes
    expected = {short[item]: chance for _, item, chance in awkward.top_k(2).filter(own).iter_rows()}
    assert dict(zip(rows(axes), (bar.get_width() for bar in axes.patches), strict=True)) == expected


def test_profiles_write_each_clusters_rank(awkward):
    (axes,), short = awkward.plot("profiles").axes, shortened(awkward.data.items)
    drawn = {(text._x + 1, rows(axes)[text._y]): int(text.get_text()) for text in axes.texts}
    table = awkward.consensus()["cluster", "item", "rank"]
    assert drawn == {(cluster, short[item]): rank for cluster, item, rank in table.iter_rows()}


def test_summaries_of_many_rankers_count_each_one():
    fit = made_up.with_everything(["a", "b", "c"], [f"r{k}" for k in range(1000)], 12)
    counts = np.arange(1000) % 7 + 1
    table = pl.DataFrame({"ranker": fit.data.rankers, "count": counts, "winner": "a", "loser": "b"})
    fit = replace(fit, data=rs.Rankings.from_pairs(table, fit.data.items))
    steps = [patch.get_data() for patch in fit.plot("membership").axes[0].patches]
    areas = [(step.values - step.baseline) @ np.diff(step.edges) for step in steps]
    sizes = counts @ fit.results.shares(fit.data)
    assert np.allclose(areas, [*sizes[:10], sizes[10:].sum()])
    # The first ranker has no quality.
    assert sum(bar.get_height() for bar in fit.plot("quality").axes[0].patches) == counts[1:].sum()
    assert fit.plot().get_suptitle() == "Consensus (10 of 12 clusters)"


def test_a_cut_tree_accounts_for_every_ranker(huge):
    labels = rows(huge.plot("ranker_tree", rows=12).axes[0])
    assert len(labels) == 12
    assert sum(1 + int(label.split("(+")[1][:-1].replace(",", "")) for label in labels) == 100_000


def test_traces_show_the_value_that_converged_worst(awkward):
    results = replace(awkward.results, draws=dict(awkward.draws), monitored=None)
    results.draws["effect"] = results.draws["effect"].copy()
    results.draws["effect"][0, :, 1, 6] += 50
    figure = made_up.fit_of(awkward.data, results).plot("traces", top=2)
    assert figure.axes[1].get_title("left") == "effect of {{ 7 * 7 }}, cluster 2"
    assert np.array_equal(
        [line.get_ydata() for line in figure.axes[1].lines], results.draws["effect"][:, :, 1, 6]
    )


def test_alpha_is_a_density_around_the_draws(mallows):
    x, density = mallows.plot("alpha").axes[0].lines[0].get_data()
    draws = mallows.draws["alpha"]
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.02)
    assert np.average(x, weights=density) == pytest.approx(draws.mean(), abs=draws.std() / 5)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("trace", {}, "Did you mean 'traces'.*Choose from: consensus, rank_probabilities, top_k, alpha"),
        (["consensus"], {}, "Unknown plot"),
        ("effects", {}, "needs covariates.*Choose from: consensus"),
        ("consensus", {"clusters": 1}, "Did you mean 'cluster'.*cluster, top, level, method"),
        ("consensus", {"cluster": 2}, "from 1 to 1"),
        ("consensus", {"cluster": []}, "from 1 to 1"),
        ("consensus", {"top": 0}, "top must be a whole number"),
        ("consensus", {"level": 95}, "between 0 and 1"),
        ("top_k", {"k": "3"}, "k must be a whole number"),
        ("traces", {"parameter": "kappa"}, "Choose from: alpha"),
        ("parameters", {"parameter": []}, "one or more of: alpha"),
    ],
)
def test_bad_requests_say_what_is_available(mallows, kind, options, message):
    with pytest.raises(rs.InputError, match=message):
        mallows.plot(kind, **options)


def test_the_users_settings_are_neither_changed_nor_in_the_way(awkward):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.facecolor": "black"}):
        before = repr(dict.items(matplotlib.rcParams))
        figure = awkward.plot()
        figure.savefig(io.BytesIO(), format="pdf", bbox_inches="tight")
        assert repr(dict.items(matplotlib.rcParams)) == before
    assert_legible(figure)


def test_the_inline_back_ends_way_of_drawing_gives_no_warning(awkward):
    with warnings.catch_warnings(action="error"):
        awkward.plot().canvas.print_figure(picture := io.BytesIO(), format="png", bbox_inches="tight")
    assert picture.getvalue().startswith(b"\x89PNG")


def test_a_figure_shows_in_a_notebook_without_pyplot(mallows):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).plot()._repr_png_()[1:4], *sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(mallows), capture_output=True, check=True
    )
    said = done.stdout.decode().split()
    assert said[0] == "b'PNG'"
    assert "matplotlib.pyplot" not in said


def test_shortened_labels_fit_and_stay_apart():
    question = "Please rank these features by their importance to you - "
    assert list(shortened([f"{question}Price", f"{question}Battery life"]).values()) == [
        "…Price",
        "…Battery life",
    ]
    labels = ["short", *(f"{'寿' * 30}{k}{'x' * 30}" for k in range(12))]
    short = shortened(labels, 24)
    assert short["short"] == "short"
    assert len(set(short.values())) == len(labels)
    assert max(map(cell_len, short.values())) <= 24


@pytest.fixture(scope="module")
def comparison():
    models = [rs.Mallows(clusters=count) for count in (2, 1, 3)] + [rs.Mallows("kendall")]
    names = [repr(model) for model in models]
    scores = {
        "model": names,
        "clusters": [2, 1, 3, 1],
        "log_loss": [0.5, 0.6, 0.52, 0.55],
        "standard_error": [0.0, 0.01, 0.01, 0.02],
        "distance": [80.0, 100.0, 75.0, 60.0],
        "misfit": [8.0, 10.0, 7.0, 9.0],
        "verdict": ["Converged", "Converged", "Chains disagree", "Converged"],
    }
    bets = pl.DataFrame(
        {"predicted": [0.5, 0.75, 0.875, 1.0], "observed": [1.0, 0.5, 0.75, 1.0], "questions": [8, 24, 24, 8]}
    )
    return rs.Comparison(
        models, 1, pl.DataFrame(scores), pl.DataFrame({"model": names}).join(bets, how="cross"), None
    )


def test_comparison_ranks_models_and_follows_the_number_of_clusters(comparison):
    figure = comparison.plot()
    assert_legible(figure)
    listing, *curves = figure.axes
    assert rows(listing) == comparison.scores().sort("log_loss")["model"].to_list()
    assert [axes.lines[0].get_xydata().T.tolist() for axes in curves] == [
        [[1, 2, 3], values] for values in ([0.6, 0.5, 0.52], [100, 80, 75], [10, 8, 7])
    ]


def test_calibration_has_a_line_per_model_and_pools_thin_bands(comparison):
    figure = comparison.plot("calibration")
    assert_legible(figure)
    assert [line.get_xydata().tolist() for line in figure.axes[0].lines[1:]] == [
        [[0.6875, 0.625], [0.90625, 0.8125]]
    ] * 4
    with pytest.raises(rs.InputError, match="Choose from: scores, calibration"):
        comparison.plot("consensus")
    with pytest.raises(rs.InputError, match="It takes none"):
        comparison.plot(top=3)


def test_the_manual_lists_every_kind():
    manual = (ROOT / "docs" / "plots.md").read_text()
    assert [kind for kind in _KINDS if f"| `{kind}` |" not in manual] == []
