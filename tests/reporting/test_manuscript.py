"""Tables and figures that need no editing, from estimates made up here."""

import itertools
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.errors import InputError
from simstudy.measures.columns import named_columns
from simstudy.measures.table_source import table_source
from simstudy.render.chart_files import with_distinct_names
from simstudy.render.charts import Box, Chart, Line, Panel
from simstudy.render.drawing import figure_of
from simstudy.render.table import Alignment, Entry, number
from simstudy.reporting.notebook import RunReport
from simstudy.reporting.report import report_with
from tests.support import needs_latex, needs_program

AWKWARD = "50%_<b>&$x$"


def estimates(terms=("a", "b"), methods=("ols", "ridge"), sizes=(20, 80), rhos=(-0.5, 0), count=40):
    names = ["n", "rho", "m", "t", "r"]
    levels = [sizes, rhos, methods, terms, range(count)]
    frame = pd.MultiIndex.from_product(levels, names=names).to_frame(index=False)
    se = frame["n"] ** -0.5
    noise = np.random.default_rng(0).standard_normal(len(frame))
    frame = frame.assign(estimate=1 + se * (1.3 * noise - 0.2), se=se)
    frame.loc[(frame["m"] == methods[-1]) & (frame["n"] == sizes[0]) & (frame["r"] < 3), "se"] = (
        None
    )
    return frame


def as_source(frame):
    columns = named_columns("estimate", "se", 1, None, None, "m", ["n", "rho"], "t", "r")
    return table_source(frame, columns, {}, "made.csv")


def charts(frame, **keys):
    given = {f"report.{key}": value for key, value in keys.items()}
    return {chart.name: chart for chart in report_with(as_source(frame), given).charts()}


@pytest.fixture(scope="module")
def report():
    return RunReport(as_source(estimates()))


def compiled(latex, options):
    """The words of the document, each with its left edge, right edge and top."""
    preamble = latex.splitlines()[0].removeprefix("% Needs ").rstrip(".")
    source = rf"\documentclass[{options}]{{article}}{preamble}\begin{{document}}"
    Path("paper.tex").write_text(source + latex + r"\end{document}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, capture_output=True, check=True).stdout.decode(errors="replace")
    assert "Overfull" not in log
    assert "Float too large" not in log
    command = ["pdftotext", "-bbox", "paper.pdf", "-"]
    boxes = subprocess.run(command, capture_output=True, encoding="utf-8").stdout
    pattern = r'xMin="(.*?)" yMin="(.*?)" xMax="(.*?)" yMax="(.*?)">(.*?)<'
    return pd.DataFrame(re.findall(pattern, boxes), columns=[*"lbrt", "word"]).astype(
        dict.fromkeys("lbrt", float)
    )


@needs_latex()
@needs_program("pdftotext", "-v")
def test_a_wide_and_long_table_fits_in_type_of_8_pt():
    methods = ["ols", AWKWARD, "a method with a very long name " * 2, "W" * 40]
    report = RunReport(as_source(estimates(list("abcde"), methods, count=6)))
    every = list(report.summary["metric"].unique())
    tables = [report.table(measures=every), report.table(across=["m"], bold=True, notes=False)]
    latex = "".join(table.to_latex() for table in tables)
    compiled(latex, "twocolumn")
    words = compiled(latex, "")
    fonts = subprocess.run(["pdffonts", "paper.pdf"], capture_output=True, text=True).stdout
    assert min(map(int, re.findall(r"\+CM[A-Z]+(\d+)", fonts))) == 8
    assert "resizebox" not in latex
    assert words["word"].str.fullmatch(r"\(\d[\d.]*\)").sum() == (13 + 5) * 80
    assert (words["word"] == "Continued.").sum() == latex.count("Continued.") > 1


@needs_latex()
@needs_program("pdftotext", "-v")
def test_decimals_line_up_under_a_true_minus():
    frame = estimates(terms=["a"], rhos=[0], count=5)
    frame["estimate"] += np.repeat([-120, 3, 15, -3], 5)
    table = RunReport(as_source(frame)).table(columns=["bias"], digits=2, bold=True, notes=False)
    values = compiled(table.to_latex(), "").query(r"word.str.fullmatch('−?\\d+\\.\\d\\d')")
    assert list(values["word"].str.startswith("−")) == [True, False, False, True]
    assert np.ptp(values["r"]) < 1  # in points; a digit has 4.6, and a bold one 4.5


@given(st.lists(st.tuples(st.floats(-9999, 9999), st.integers(0, 4)), min_size=1, max_size=6))
def test_padding_gives_one_width_and_one_place_to_the_units(values):
    entries = [Entry(number(value, digits), "0.1" * digits) for value, digits in values]
    alignment = Alignment(entries)
    padded = [entry.text.join(alignment.padding(entry)) for entry in entries]
    wholes = [alignment.padding(own)[0] + own.value.partition(".")[0] for own in entries]
    assert len(set(map(len, padded))) == len(set(map(len, wholes))) == 1
    assert not any(re.fullmatch(r"[−-]0\.?0*", entry.value) for entry in entries)


def test_digits_follow_the_monte_carlo_error_unless_they_are_given(report):
    for entry in report.table().to_frame().to_numpy().ravel():
        value, error = re.match(r"(\S+) \((\S+)\)", entry).groups()
        assert len(value.partition(".")[2]) == len(error.partition(".")[2])
        assert len(error.replace(".", "").lstrip("0")) <= 2
    first = report.table(digits={"bias": 5, "coverage": 1}, percent=["coverage"]).to_frame().iloc[0]
    values = report.summary.iloc[:13].set_index("metric")["value"]
    assert first["Bias"].startswith(f"{values['bias']:.5f} (")
    assert first["Coverage (%)"].startswith(f"{100 * values['coverage']:.1f} (")
    assert first["RMSE"] == report.table().to_frame()["RMSE"].iloc[0]


def test_a_percentage_has_its_error_in_percent(report):
    entry = report.table(digits=1, percent=["coverage"]).to_frame()["Coverage (%)"].iloc[0]
    error = report.summary.query("metric == 'coverage'")["mcse"].iloc[0]
    assert float(entry.partition("(")[2].strip(")")) == pytest.approx(100 * error, rel=0.05)


@pytest.mark.parametrize(
    ("unit", "bias", "model_se"),
    [
        (1, "1.2 (0.6)", "0.300 (0.000)"),
        (1e5, "120000 (60000)", "30000 (0)"),
        (1e-12, "1.2e-12 (6e-13)", "3.00e-13 (0)"),
    ],
)
def test_digits_in_any_unit_and_without_an_error(unit, bias, model_se):
    frame = estimates(["a"], ["ols"], [20], [0], 3)
    frame = frame.assign(estimate=1 + unit * np.array([0.23, 1.23, 2.23]), se=0.3 * unit)
    row = RunReport(as_source(frame)).table().to_frame().iloc[0]
    assert (row["Bias"], row["Model SE"]) == (bias, model_se)


def test_where_label_and_notes(report):
    table = report.table(where={"rho": -0.5, "term": ["b"], "m": "ridge"}, label="tab:main_1")
    assert list(table.to_frame().index) == [(n, "-0.5", "b", "ridge") for n in ("20", "80")]
    latex = table.to_latex()
    assert r"\label{tab:main_1}" in latex
    assert "$-$0.5" in latex
    assert "the others gave no finite number." in latex
    assert "After" not in report.table(notes=False).to_latex()
    assert re.search(r"\d \(0\.\d+\) †37", repr(table))


def test_users_text_stays_text_and_a_no_break_space_stays_one():
    report = RunReport(as_source(estimates(terms=[AWKWARD], count=4)))
    table = report.table(caption="Table\xa0of it", names={"ols": "least\xa0squares"})
    assert "50%_&lt;b&gt;&amp;$x$" in table._repr_html_()
    for text in (r"50\%\_\textless{}b\textgreater{}\&\$x\$", "Table~of", "least~squares"):
        assert text in table.to_latex()


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"digits": {"bais": 2}}, "Did you mean 'bias'"),
        ({"digits": {"bias": -1}}, "from 0 to 10"),
        ({"percent": "cover"}, "Did you mean 'coverage'"),
        ({"where": {"term": "c"}}, "Choose from: a, b"),
        ({"where": {"size": 3}}, "report.where=size"),
        ({"where": 3}, "give a mapping"),
        ({"label": "a}b"}, "plain letters"),
        ({"exclude": ["bad"]}, "not known"),
        ({"digit": 2}, "Did you mean 'digits'"),
    ],
)
def test_a_bad_key_is_refused(report, keys, phrase):
    with pytest.raises(InputError, match=phrase):
        report.table(**keys)


def test_the_zip_ranks_the_intervals_and_sets_the_misses_apart():
    frame = estimates()
    own = frame.query("n == 20 and rho == -0.5 and m == 'ols' and t == 'a'")
    errors, reach = own["estimate"] - 1, 1.959964 * own["se"]
    panel = charts(frame, figures=["zip"])["zip"].panels[0]
    pale, dark = panel.intervals
    np.testing.assert_allclose(
        pale.low + dark.low, (errors - reach).iloc[np.argsort(errors.abs())], rtol=1e-5
    )
    share = (errors.abs() <= reach).mean()
    assert len(pale.y) == 40 * share < 40
    assert max(pale.y) < 100 * share < min(dark.y)
    bounds = share + 1.96 * np.sqrt(share * (1 - share) / 40) * np.array([-1, 1])
    assert [line.y[0] for line in panel.lines[1:]] == pytest.approx(100 * bounds.clip(0, 1))


def test_the_other_figures_hold_the_summarys_values(report):
    frame = estimates(sizes=(80, 20))
    found = charts(frame, figures=["lollipop", "nested_loop", "scatter"], x="n", where={"t": "b"})
    summary = RunReport(as_source(frame)).summary
    rows = summary.query("metric == 'coverage' and t == 'b' and m == 'ridge'")
    target, _, points = found["lollipop"].panels[-1].lines
    assert (target.x, points.x, points.flagged) == ([0.95] * 2, list(rows["value"]), [0, 1])
    interval = found["lollipop"].panels[-1].intervals[-1]
    assert interval.high == pytest.approx(list(rows["value"] + 1.96 * rows["mcse"]))
    steps, factors = found["nested_loop_coverage"].panels
    assert steps.lines[1].y == list(rows.sort_values(["n", "rho"])["value"])
    assert [text.text for text in factors.texts] == ["ρ: −0.5, 0", "n: 20, 80"]
    assert [line.flagged for line in found["curve_n_bias"].panels[0].lines[:2]] == [[], [1]]
    pairs = frame.query("n == 80 and rho == -0.5 and t == 'b' and r > 2").groupby("m")["estimate"]
    dots = found["scatter_methods"].panels[0].lines[0]
    assert [dots.x, dots.y] == pairs.agg(list).tolist()


def test_only_studentised_errors_stand_beside_the_standard_normal_law():
    found = charts(estimates(count=8), figures=["histogram"])
    *_, standard = found["histogram_studentised"].panels[0].lines
    assert standard.y == pytest.approx(np.exp(-np.square(standard.x) / 2) / np.sqrt(2 * np.pi))
    assert all(line.style is not None for line in found["histogram_estimate"].panels[0].lines)


def test_many_terms_make_few_figures_that_say_how_to_get_the_rest():
    frame = estimates(terms=[f"x{at}" for at in range(60)], rhos=[0], count=4)
    found = charts(frame)
    assert list(found) == ["lollipop", "zip", "scatter"]
    assert all(len(own.panels) <= 16 and "report.where" in own.caption for own in found.values())
    assert "x59" in charts(frame, figures=["zip"], where={"term": "x59"})["zip"].panels[0].row_title


def test_a_figure_is_a_matplotlib_figure(report):
    figure = report.figure("nested_loop_rmse", where={"term": "a"}, names={"ols": "_$5 or $6"})
    assert figure.get_label().startswith("RMSE in every cell")
    assert figure.legends[0].get_texts()[0].get_text() == r"_\$5 or \$6"
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="Did you mean 'zip'"):
        report.figure("zipp")


def test_tick_labels_never_overlap():
    def panel(places, names):
        return Panel(lines=[Line(places, places, 0)], ticks=list(zip(places, names, strict=True)))

    crowded = [0.1, 0.11, 0.12, 0.13, 50, 50.5, 100]
    panels = [
        panel(crowded, [str(place) for place in crowded]),
        panel([*range(8)], [f"unbreakable_name_{at}" for at in range(8)]),
        panel([*range(3)], [f"name of the level {at}" for at in range(3)]),
    ]
    figure = figure_of(Chart("c", "", panels, 3, 2))
    labels = [ax.get_xticklabels() for ax in figure.axes]
    assert list(map(len, labels)) == [3, 8, 3]
    for first, second in (pair for own in labels for pair in itertools.pairwise(own)):
        assert not first.get_window_extent().overlaps(second.get_window_extent())


def test_a_flag_covers_no_value():
    box = Box(0, 0.3, 0, [1, 2, 3, 4, 5], [9], "† 1000")
    (ax,) = figure_of(Chart("c", "", [Panel(boxes=[box], log_y=True)], 1, 2.1)).axes
    assert ax.texts[0].get_window_extent().y0 > ax.transData.transform((0, 9))[1]


def test_names_that_differ_by_case_get_files_of_their_own():
    names = ["boxplot_a", "boxplot_A", "boxplot_a_2"]
    distinct = with_distinct_names([Chart(name, "", [], 1, 1) for name in names])
    assert [chart.name for chart in distinct] == ["boxplot_a", "boxplot_A_2", "boxplot_a_2_2"]
