import html
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from statsmodels.iolib.summary import Summary

import hierlasso as hl
from tests.helpers import fit, mixed_frame, with_family

PLOTS = ["plot_path", "plot_history", "plot_terms", "plot_effects", "plot_diagnostics"]
NASTY = r"_<b>&$\x^$ 5% 'q'"
DATA = mixed_frame()
ODD = DATA.assign(g=DATA.g + NASTY).rename(columns={"x": NASTY, "y": "y" + NASTY})
DATED = DATA.assign(
    x=pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.to_timedelta(DATA.x * 99, unit="D"),
    z=pd.to_timedelta(DATA.z, unit="h"),
)
FITS = {
    "thirty terms": lambda: fit("compressive_strength ~ .", hl.datasets.load("concrete"), 30),
    "odd names": lambda: fit(f"`y{NASTY}` ~ .", ODD, 8),
    "no terms": lambda: fit("y ~ u", DATA, "auto"),
    "no search": lambda: fit("y ~ fixed(x * g + C(u % 2) + log(x))", DATA),
    "dates": lambda: fit("y ~ .", DATED, 12, search="pairs"),
    "binomial": lambda: fit("y ~ .", with_family(DATA, "binomial"), 2, family="binomial"),
}


@pytest.fixture(scope="module", params=FITS)
def res(request):
    return FITS[request.param]()


def shown_texts(figure):
    figure.draw_without_rendering()
    hidden = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        for tick in axis.majorTicks:
            if (
                not (axis.axes.axison and low <= (tick.get_loc() or 0) <= high)
                or tick not in axis.get_major_ticks()
            ):
                hidden |= {tick.label1, tick.label2}
    return [t for t in figure.findobj(Text) if t.get_visible() and t.get_text() and t not in hidden]


@pytest.mark.parametrize("plot", PLOTS)
def test_each_plot_is_a_figure_whose_labels_do_not_overlap(res, plot):
    figure = getattr(res, plot)()
    assert isinstance(figure, Figure)
    texts = shown_texts(figure)
    boxes = [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in texts]
    assert not [(a, b) for (a, p), (b, q) in itertools.combinations(boxes, 2) if p.overlaps(q)]
    assert not [
        name
        for name, box in boxes
        if not figure.bbox.padded(2).contains(*box.p0)
        or not figure.bbox.padded(2).contains(*box.p1)
    ]
    assert not any(text.get_parse_math() for text in texts if "$" in text.get_text())


def test_the_summary_fits_the_page_and_has_the_fits_numbers(res):
    summary = res.summary()
    assert isinstance(summary, Summary)
    assert max(map(len, str(summary).splitlines())) <= 100
    assert all(
        name in str(summary) and html.escape(name) in summary._repr_html_()
        for name in res.params.index
    )
    rows = [row for row in summary.tables[1].data[1:] if row[1] != "not estimable"]
    printed = np.array([[row[i] for i in (1, 2, 5, 6)] for row in rows], dtype=float)
    np.testing.assert_allclose(
        printed, np.column_stack([res.params, res.bse, res.conf_int()]), rtol=6e-4
    )
    assert len(repr(res)) < 130


def test_the_summary_tells_the_story(abalone_fit):
    text = str(abalone_fit.summary())
    wanted = ["rings ~ .", "2,924 for selection, 1,253 held out, 0 dropped", "HC3"]
    wanted += [f"with {len(abalone_fit.terms)} terms", f"{len(abalone_fit.history)} rounds"]
    assert [phrase for phrase in wanted if phrase not in text] == []


@pytest.mark.parametrize(("n_terms", "winner"), [(1, "the linear model"), (6, "this fit")])
def test_the_summary_leads_with_the_fit_and_says_which_is_better(n_terms, winner):
    res = fit("y ~ .", DATA, n_terms)
    lead, rest = str(res.summary()).split("P>|t|")
    assert len(lead.splitlines()) <= 10 and "Search:" in rest
    assert f"R-squared {res.rsquared:.3f} on the held-out rows" in lead
    assert f"{winner} does better" in lead


def test_a_long_list_of_levels_is_counted():
    res = fit("y ~ C(u)", DATA.assign(y=DATA.z + 9 * (DATA.u < 8)), 1)
    assert "u[the other 32]" in " ".join(str(res.summary()).split())


def test_a_name_longer_than_the_page_is_wrapped_whole():
    res = fit("y ~ .", DATA.rename(columns={"x": "x" * 70, "g": "g" * 70}))
    lines = str(res.summary()).splitlines()
    assert max(map(len, lines)) <= 100 < max(map(len, res.terms.index))
    assert all(name in "".join(lines) for name in res.terms.index)


def test_users_text_is_escaped(tmp_path):
    res = FITS["odd names"]()
    res.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for markup in (page, res.summary().as_html(), res.summary().tables[1].as_html()):
        assert "<b>" not in markup
        assert NASTY in html.unescape(markup)
    assert page.count("<img") == 5
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    for latex in (res.summary().as_latex(), res.equation("latex")):
        assert r"\_\textless{}b\textgreater{}\&\$\textbackslash{}x\textasciicircum{}\$ 5\%" in latex


@pytest.mark.parametrize("search", ["scan", "pairs"])
def test_the_path_ends_in_the_final_model_and_counts_its_active_terms(search):
    res = fit("y ~ .", DATA, 8, search=search)
    axes = res.plot_path().axes[0]
    *names, pruned = [text.get_text() for text in axes.get_legend().get_texts()]
    assert sorted(names) == sorted(res.terms.index) and pruned.startswith("Pruned")
    selection = DATA[~res.holdout_mask]
    X = res.design(selection)
    final = np.linalg.lstsq(X, selection.y, rcond=None)[0] * X.std(ddof=0)
    ends = [line.get_ydata()[-1] for line in axes.lines if line.get_marker() == "o"]
    np.testing.assert_allclose(ends, final[names], rtol=1e-4)
    assert [*np.abs(ends)] == sorted(np.abs(ends), reverse=True)
    paths = [line for line in axes.lines if len(line.get_xdata()) > 2]
    (top,) = axes.child_axes
    for at, label in zip(top.get_xticks(), top.get_xticklabels(), strict=True):
        just_after = [np.interp(at * (1 + 1e-9) + 1e-12, *line.get_data()) for line in paths]
        assert np.count_nonzero(just_after) == int(label.get_text())
    texts = res.plot_path(1).axes[0].get_legend().get_texts()
    assert sum(not text.get_text().startswith("Pruned") for text in texts) == res.history.terms[1]
    with pytest.raises(hl.HierLassoError, match="round must be"):
        res.plot_path(99)


def test_the_path_is_the_lasso_of_the_selection_rows():
    res = fit("y ~ linear(x, z, u)", DATA, 3, search="pairs", max_degree=1)
    rows = DATA[~res.holdout_mask]
    expected = hl.lasso_path(rows[["x", "z", "u"]], rows.y)
    np.testing.assert_allclose(res.plot_path().axes[0].lines[0].get_xdata(), expected.l1_norms)
    assert isinstance(expected.plot(), Figure)


def test_the_residual_sd_does_not_depend_on_the_scale_of_the_weights(frame):
    fits = (hl.HierLasso("y ~ x", frame, weights=np.full(len(frame), w)).fit() for w in (1, 1000))
    first, second = (str(res.summary()).split("residual SD")[1].splitlines()[0] for res in fits)
    assert first == second
