"""Tables and figures on a manuscript's line, and in the journals' classes."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from simstudy.errors import InputError
from simstudy.measures.columns import named_columns
from simstudy.measures.table_source import table_source
from simstudy.render.drawing import figure_of
from simstudy.render.latex.text import escape, opening_lines
from simstudy.render.maths import marked
from simstudy.reporting.figures.settings import shared_limits
from simstudy.reporting.line import about_cut
from simstudy.reporting.notebook import RunReport
from simstudy.reporting.report import report_with
from tests.reporting.test_manuscript import as_source, charts, estimates
from tests.support import needs_latex, needs_program

METHODS = ["Unadjusted", "Regression", "Propensity score", "IPW", "IPW, normalised"]
FAULTS = re.compile(r"Overfull|Float too large|same identifier")
DOUBLE_SPACING = r"\renewcommand{\baselinestretch}{1.9}"


@pytest.fixture(scope="module")
def frame():
    """Five methods in 2 × 2 cells. One is thirty times as variable as the rest."""
    frame = estimates(["a"], METHODS)
    scale = np.where(frame["m"] == "IPW", 30, 1)
    return frame.assign(estimate=1 + scale * (frame["estimate"] - 1), se=scale * frame["se"])


def typeset(latex, name="article", options="", preamble=""):
    """Compiles it with the packages that it asks for, and fails on whatever does not fit."""
    needs = "".join(re.findall(r"^% Needs (.*)\.$", latex, re.M))
    Path("part.tex").write_text(latex, "utf-8")
    body = r"\begin{frame}\input{part}\end{frame}" if name == "beamer" else r"Text. \input{part}"
    head = rf"\documentclass[{options}]{{{name}}}{needs}\usepackage{{hyperref}}{preamble}"
    Path("paper.tex").write_text(rf"{head}\begin{{document}}{body}\end{{document}}", "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], capture_output=True)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log
    assert not FAULTS.search(log), log


def in_class(name, options="", preamble="", width=None):
    marks = needs_latex("hyperref", document_class=name)
    return pytest.param(name, options, preamble, width, marks=marks, id=f"{name}-{width}")


@needs_program("pdftotext", "-v")
@pytest.mark.parametrize(
    ("name", "options", "preamble", "width"),
    [
        in_class("article", "12pt", DOUBLE_SPACING),
        in_class("article", "12pt", r"\setlength{\textwidth}{470pt}", "470pt"),
        in_class("elsarticle", "review,12pt"),
        in_class("IEEEtran", width="252pt"),
        in_class("revtex4-2", "preprint"),
    ],
)
def test_a_long_table_fits_a_submission(name, options, preamble, width):
    report = RunReport(as_source(estimates(["a", "b"], METHODS, count=6)))
    latex = report.table(width=width).to_latex()
    assert "Continued." in latex or width == "470pt"
    typeset(latex, name, options, preamble)
    text = subprocess.run(["pdftotext", "paper.pdf", "-"], capture_output=True).stdout.decode()
    assert len(re.findall(r"\(\d[\d.]*\)", text)) == 8 * len(METHODS) * 5


@needs_latex("hyperref", document_class="beamer")
def test_a_table_fits_a_slide():
    report = RunReport(as_source(estimates(["a"], METHODS[:3], rhos=[0])))
    latex = report.table(width="307pt", columns=["bias", "rmse", "coverage"]).to_latex()
    assert r"\begin{table*}" in latex
    typeset(latex, "beamer")


@needs_latex("hyperref", "amssymb", "mathrsfs")
def test_every_symbol_that_passes_for_a_formula_compiles():
    from matplotlib._mathtext_data import tex2uni

    symbols = [name for name in tex2uni if name.isalpha()][::4]
    texts = [marked(rf"$\{name}{{}}$") for name in (*symbols, "coloneq")]
    texts.append(marked(r"$\mathscr{L}$"))
    opening = opening_lines(texts)
    assert r"\providecommand{\coloneq}" in opening
    typeset(opening + "\n\n".join(map(escape, texts)))
    assert opening_lines([marked(r"$\hat\beta$")]).count("\n") == 1


def test_the_width_that_is_advised_holds_the_table(frame):
    def tabulars_and_advice(width):
        report = report_with(as_source(frame), {"report.width": width, "report.figures": []})
        latex = RunReport(as_source(frame)).table(width=width).to_latex()
        return latex.count(r"\toprule"), about_cut(report.tables["estimator"], report.options)

    n_tabulars, (advice,) = tabulars_and_advice(None)
    needed = int(re.search(r"report\.width=(\d+)pt", advice)[1])
    assert n_tabulars == 2
    assert tabulars_and_advice(f"{needed}pt") == (1, [])
    assert tabulars_and_advice(f"{needed - 40}pt")[0] == 2


@pytest.mark.parametrize("width", ["470", "wide", "2cm", "1e9pt", r"\linewidth"])
def test_a_width_that_is_no_line_is_refused(frame, width):
    with pytest.raises(InputError, match="as in 470pt or 16cm"):
        RunReport(as_source(frame)).table(width=width)


def test_without_parentheses_the_notes_have_the_largest_errors(frame):
    report = RunReport(as_source(frame))
    table = report.table(parentheses=False, percent=["coverage"])
    assert not any("(" in entry for entry in table.to_frame().to_numpy().ravel())
    largest = report.summary.groupby("metric")["mcse"].max()
    said = {name: float(x) for x, name in re.findall(r"([\d.]+)\sfor\s(\w+)", repr(table))}
    assert said["Bias"] == pytest.approx(largest["bias"], rel=0.05)
    assert said["Coverage"] == pytest.approx(100 * largest["coverage"], rel=0.05)
    assert "parentheses" not in repr(table)


def test_every_figure_fills_the_line(frame):
    found = charts(frame, width="8.89cm", figures=["zip", "lollipop", "qq"], x="n")
    assert [chart.width for chart in found.values()] == pytest.approx([3.5] * len(found))
    assert found["lollipop"].columns == found["qq_estimate"].columns == 2
    # Each cell starts a row, though its methods now take two.
    starts = [at for at, panel in enumerate(found["zip"].panels) if panel.row_title]
    assert (found["zip"].columns, starts) == (3, [0, 6, 12, 18])


@pytest.mark.parametrize("name", ["zip", "scatter"])
def test_a_grid_has_every_cell_and_squashes_no_method(frame, name):
    chart = charts(frame, figures=[name])[name]
    assert (chart.columns, len(chart.panels)) == (5, 20)
    assert [panel.title.partition(" †")[0] for panel in chart.panels[:5]] == METHODS
    assert chart.panels[15].row_title.startswith("n = 80, ρ = 0")
    *alike, wild, last = (np.ptp(panel.x_limits) for panel in chart.panels[15:])
    assert set(alike) == {last}
    assert wild > 10 * last
    assert "scales differ" in chart.footnote
    assert "scales" not in charts(frame.query("m != 'IPW'"), figures=[name])[name].footnote


def test_panels_far_apart_do_not_share_a_scale():
    needed = [(0, 1), (0.5, 2), None, (100, 101)]
    assert shared_limits(needed) == [(0, 2), (0, 2), (0, 2), (100, 101)]


def test_the_lollipops_labels_are_nested_and_leave_room(frame):
    chart = charts(frame, figures=["lollipop"], names={"rho": "Correlation"})["lollipop"]
    assert chart.panels[0].stubs[:2] == [
        ["n", "20", "", "80", ""],
        ["Correlation", "−0.5", "0", "−0.5", "0"],
    ]
    first = figure_of(chart).axes[0]
    boxes = [text.get_window_extent() for text in first.texts if text.get_text()]
    assert all(box.x0 >= 0 and box.count_overlaps(boxes) == 1 for box in boxes)
    assert first.get_position().x0 < 0.25


def test_a_one_sided_interval_runs_to_the_edge_of_the_zip():
    frame = estimates(["a"], ["ols"], [20], [0]).assign(se=0.2, upper=np.inf)
    frame["lower"] = frame["estimate"] - 0.1
    columns = named_columns("estimate", "se", 1, None, ["lower", "upper"], "m", [], None, "r")
    (ax,) = RunReport(table_source(frame, columns, {}, "made.csv")).figure("zip").axes
    pale, dark = (np.array(strokes.get_segments()) for strokes in ax.collections)
    assert len(dark) == (frame["lower"] > 1).sum() > 0
    assert {*pale[:, 1, 0], *dark[:, 1, 0]} == {ax.get_xlim()[1]}
    assert pale[:, 0, 1].max() < dark[:, 0, 1].min()
