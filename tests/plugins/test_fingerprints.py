"""A function's key changes with all that it can reach, and with nothing else."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.source.code import forget_loaded_code

STUDY = '''"""A study."""
import numpy as np
from math import sqrt
import helper
from helper import shift

SCALE = 2.0
TABLE = {"a": 1.0}


def scaled(x):
    return SCALE * x + TABLE["a"]


def fit(x):
    error = helper.twice(scaled(x))
    return {"estimate": shift(error), "se": sqrt(x)}
'''
HELPER = "BY = 1.0\n\ndef twice(x):\n    return 2 * x\n\ndef shift(x):\n    return x + BY\n"


def plugin_of(files):
    for name, text in files.items():
        Path(name).write_text(text)
    forget_loaded_code()
    return Catalogue().one("estimator", "study.py:fit")


def edited(files, name, old, new):
    """Without `old`, the new text is added at the end."""
    return files | {name: files[name].replace(old, new, 1) if old else f"{files[name]}\n{new}\n"}


FILES = {"study.py": STUDY, "helper.py": HELPER}
IDLE_EDITS = [
    ("study.py", '"""A study."""', '"""Another study."""\n# with a comment'),
    ("study.py", "def fit(x):\n", 'def fit(\n    x,\n):\n    """Now explained."""\n'),
    ("study.py", '"a": 1.0', "'a':   1.0,"),
    ("study.py", "import sqrt", "import sqrt, log"),
    ("study.py", "def scaled", "def estimate(x):\n    return SCALE * np.median(x)\n\ndef scaled"),
    ("study.py", "", "def error(fit, truth):\n    return fit.estimate - TABLE['a']"),
    ("study.py", "", "import functools\n@functools.cache\ndef grid():\n    return scaled(1)"),
    ("study.py", "", "GRID = np.linspace(0, SCALE, 5)"),
    ("study.py", "", "import typing\nclass Answer(typing.NamedTuple):\n    estimate: float"),
    ("study.py", "", "if __name__ == '__main__':\n    print(fit(1))"),
    ("helper.py", "", "def thrice(x):\n    return 3 * x  # unused"),
]
TELLING_EDITS = [
    ("study.py", "SCALE = 2.0", "SCALE = 2.5"),
    ("study.py", "SCALE * x", "SCALE / x"),
    ("study.py", "from math import", "from cmath import"),
    ("helper.py", "BY = 1.0", "BY = 3.0"),
    ("helper.py", "2 * x", "4 * x"),
    ("study.py", "", "SCALE += 1"),
    ("study.py", "", "SCALE = SCALE * 7"),
    ("study.py", "", "TABLE['a'] = 5.0"),
    ("study.py", "", "ALIAS = TABLE\nUNUSED = ALIAS.update(a=6.0)"),
    ("study.py", "", "def tune():\n    global SCALE\n    SCALE = 9.0\nUNUSED = tune()"),
    ("study.py", "", "def put(f):\n    TABLE['a'] = f()\n@put\ndef eleven():\n    return 11.0"),
    (
        "study.py",
        "",
        "class A:\n    def __init_subclass__(cls): TABLE['a'] = -4.0\nclass B(A): ...",
    ),
    ("study.py", "", "helper.BY = 13.0"),
    ("study.py", "", "UNUSED = setattr(helper, 'BY', 17.0)"),
    ("study.py", "", "UNUSED = globals().update(SCALE=19.0)"),
    ("study.py", "", "UNUSED = [(SCALE := k) for k in (23.0,)]"),
    ("study.py", "", "def sqrt(x):\n    return -x"),
    ("study.py", "", "from helper import *\nSCALE = BY + 30"),
    ("study.py", "", "SCALE = np.random.normal()"),
    ("study.py", "TABLE = {", "FIRST = np.random.normal()\nTABLE = {"),
]
# It tells only beside the edit before it.
FIRST_DRAW = TELLING_EDITS[-1]


def answer(plugin):
    loaded = plugin.code.load()
    with loaded.importer:
        return repr(loaded.function(1.5))


@pytest.mark.parametrize("edit", IDLE_EDITS)
def test_an_edit_that_the_function_cannot_reach_keeps_its_key(edit):
    assert plugin_of(FILES).key == plugin_of(edited(FILES, *edit)).key


@pytest.mark.parametrize("edit", TELLING_EDITS)
def test_an_edit_that_changes_the_answer_changes_the_key(edit):
    files = edited(FILES, *TELLING_EDITS[-2]) if edit is FIRST_DRAW else FILES
    before = plugin_of(files)
    answered = answer(before)
    after = plugin_of(edited(files, *edit))
    assert (answer(after) != answered, after.key != before.key) == (True, True)


@settings(max_examples=25)
@given(st.lists(st.sampled_from(IDLE_EDITS + TELLING_EDITS), min_size=2, max_size=6))
def test_through_any_edits_one_key_has_one_answer(edits):
    answers = {}
    for files in itertools.accumulate(edits, lambda own, edit: edited(own, *edit), initial=FILES):
        plugin = plugin_of(files)
        assert answers.setdefault(plugin.key, answer(plugin)) == answer(plugin)


@pytest.mark.parametrize(
    "line",
    [
        "eval('other(x)')",
        "globals()['other'](x)",
        "'y ~ other(x)'",
        "'x > @other'",
        "'I(x**other)'",
        "'other'",
        "f'{x} other'",
    ],
)
def test_what_is_reached_through_text_counts(line):
    keys = [
        plugin_of({"study.py": f"def other(x): return {k}\ndef fit(x): return {line}"}).key
        for k in (1, 2)
    ]
    assert keys[0] != keys[1]


def test_the_order_of_two_assignments_to_one_name_is_in_the_key():
    keys = {
        plugin_of({"study.py": f"A = {first}\nA = {second}\ndef fit(x): return A"}).key
        for first, second in ((1, 2), (2, 1))
    }
    assert len(keys) == 2


@pytest.mark.parametrize(
    "body",
    [
        "global CUT; return [min(value, CUT) for value in x]",
        "return [CUT for CUT in x], CUT",
        "return {value: CUT for value in x}",
        "return [[CUT for _ in x] for _ in x]",
    ],
)
def test_a_global_that_a_comprehension_reads_is_in_the_key(body):
    keys = {plugin_of({"study.py": f"CUT = {k}\ndef fit(x): {body}"}).key for k in (1, 2)}
    assert len(keys) == 2


def test_a_key_is_the_same_in_every_version_of_python():
    """The text has what `ast.unparse` writes otherwise, or `symtable` lists otherwise, in some."""
    text = """
import dataclasses
LIMIT: float = 2.0
@dataclasses.dataclass
class Answer:
    value: float = LIMIT
def fit(x: "Answer"):
    return [f"{x!r:>{LIMIT}} {y['a']} '" for y, _ in x], Answer()
"""
    assert plugin_of({"study.py": text}).key == "075e5778bdc63f48f32c"


@pytest.mark.parametrize("formula", ["y ~ other(x)", "other", ["y ~ 1", {"of": "x > @other"}]])
@pytest.mark.parametrize("is_callable", [False, True])
def test_what_a_parameter_names_counts(formula, is_callable):
    def key(number, **params):
        text, scope = f"def other(x): return {number}\ndef fit(x, formula=0): return x", {}
        exec(text, scope)
        Path("study.py").write_text(text)
        forget_loaded_code()
        function = scope["fit"] if is_callable else "study.py:fit"
        return Catalogue().one("estimator", {"function": function, **params}).key

    assert key(1, formula=formula) != key(2, formula=formula)
    assert key(1, formula="y ~ x") == key(2, formula="y ~ x")


def test_a_whole_number_and_its_decimal_share_a_stream_but_no_key():
    Path("study.py").write_text("def fit(fit, truth, k=3): return k")
    entries = [{"function": "study.py:fit", "k": k} for k in (100, 100.0, 3, 3.0)]
    whole, decimal, default, decimal_default = (Catalogue().one("metric", e) for e in entries)
    assert (whole.identity, default.identity) == (decimal.identity, decimal_default.identity)
    assert len({whole.key, decimal.key, default.key, decimal_default.key}) == 4
    assert default.key == Catalogue().one("metric", "study.py:fit").key


def test_a_callables_docstring_is_in_no_key():
    def key(body):
        scope = {"__name__": "__main__", "np": np}
        exec(f"def fit(x):\n    {body}", scope)
        return Catalogue().one("estimator", scope["fit"]).key

    assert key("return x + 1") == key("'''Adds.'''\n    return x + 1") != key("return x + 2")
