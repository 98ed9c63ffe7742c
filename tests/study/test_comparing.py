"""What the check takes for a difference, and what it makes of one."""

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.plugins.source.statements import digest_without_comments
from simstudy.study.checking import uses
from simstudy.study.replication.checksums import draw_checks

X = np.random.default_rng(0).normal(size=10_000)
KEYS = "model.function=own.py:sample", "estimators=own.py:method", "metrics={output:b}"
KEYS += "replications=6", "n_jobs=1", "name=s"


@pytest.fixture
def study(cli, write, monkeypatch):
    """Runs a method with this body. `EDITED` changes unseen, as a library could."""

    def run(body, *keys):
        write(
            "own.py",
            "import os, time\nEDITED, CALLS = 'EDITED' in dict(os.environ), []\n"
            "def sample(rng): return {'x': rng.normal(size=5)}\n"
            f"def method(x):\n    CALLS.append(1)\n    {body}\n",
        )
        return cli("run", *KEYS, *keys)

    def verified_after_an_edit(**keys):
        monkeypatch.setenv("EDITED", "")
        return simstudy.load_run("runs/s").verify(**keys)

    run.verified_after_an_edit = verified_after_an_edit
    return run


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (X, -X),
        (1.0, -1.0),
        (X, np.where(np.arange(len(X)) == 9_998, 5, X)),
        (np.array(["a", "b"]), np.array(["b", "a"])),
        (pd.DataFrame({"g": ["a"], "y": [1.0]}), pd.DataFrame({"g": ["b"], "y": [1.0]})),
        (pd.Series(["a", "b"], dtype="category"), pd.Series(["a", "a"], dtype="category")),
        ([*X[:60], 1], [*X[:60], 2]),
        (np.array([np.nan, 1]), np.array([0.0, 1])),
        (np.inf, -np.inf),
        (np.array([1j]), np.array([2j])),
    ],
)
def test_a_checksum_tells_draws_apart(one, other):
    first, second = ({"x": X[:3], "value": value} for value in (one, other))
    (check, digest), (other_check, other_digest) = (draw_checks(d, d) for d in (first, second))
    assert check != pytest.approx(other_check, rel=1e-6) and digest != other_digest


def test_a_checksum_bears_rounding_and_a_temporary_path():
    draws = [{"x": X, "path": "a", "huge": [10**400]}, {"x": X + 1e-15, "path": "b"}]
    first, second = (draw_checks(draw, draw)[0] for draw in draws)
    assert first == pytest.approx(second, rel=1e-12)


@pytest.mark.parametrize(
    ("last_digits", "before", "after", "agrees"),
    [
        (0, 1e-12, 2e-12, False),
        (0, 0.0, 1e-30, False),
        (1e-15, 1e-12, 1e-30, False),
        (1e-15, 2e-17, -3e-16, True),
        (1e-15, 0.0, 1e-16, True),
    ],
)
def test_tiny_numbers_agree_only_as_noise(study, last_digits, before, after, agrees):
    estimate = f"x[0] * (1 + {last_digits} * EDITED)"
    study(f"return {{'b': {estimate}, 'p': {after} if EDITED else {before}}}", "recheck=false")
    assert study.verified_after_an_edit().agrees == agrees


def test_a_name_alone_does_not_make_a_timing(study):
    body = "return {'b': x[0], 'survival_time': 30.5 + len(CALLS)}"
    assert "method depends on earlier calls" in study(body).out
    coarse = "return {'b': x[0], 'cpu_time': 0.01 * (len(CALLS) == 6)}"
    assert "Warning" not in study(coarse).out


def test_the_patterns_none_and_false_are_different_code():
    codes = (f"match x:\n case {pattern}: y = 1".encode() for pattern in (None, False))
    assert len(set(map(digest_without_comments, codes))) == 2


def test_an_edit_of_a_callable_that_its_fingerprint_misses_gets_the_long_check():
    code = """
class Settings:
    __limit__ = {limit}
def sample(rng): return {{"x": rng.normal()}}
def method(x): return min(x, Settings.__limit__)
"""
    tops = []
    for limit in (9.0, 1.5):
        own = {"__name__": "__main__"}
        exec(code.format(limit=limit), own)
        keys = {"model": own["sample"], "estimators": [own["method"]], "n_jobs": 1}
        simstudy.run(name="s", replications=200, metrics=[{"output": "value"}], **keys)
        tops.append(simstudy.load_results("runs/s")["value"].max())
    assert tops[0] > tops[1] == 1.5


def test_an_unchanged_callable_gets_the_short_check(capsys):
    keys = {"model": lambda rng: {"x": rng.normal()}, "estimators": [lambda x: x], "n_jobs": 1}
    for _ in range(2):
        simstudy.run(name="s", replications=20, metrics=[{"output": "value"}], **keys)
    assert "compared 3 of 20 stored fits" in capsys.readouterr().err


def test_a_check_that_compared_nothing_vouches_for_nothing(study, monkeypatch):
    study("return {'b': x[0]}", "recheck=false")
    edited = "return {'b': x[0]}\nUNUSED = 1"
    with monkeypatch.context() as patch:
        patch.setattr(uses, "_MOST_SECONDS", 0)
        assert "compared 0 of 6 stored fits" in study(edited).err
    assert "compared 6 of 6 stored fits" in study(edited).err


def test_verify_does_not_count_a_fit_of_which_nothing_repeats(study):
    study("return {'b': time.time_ns() % 10**9, 'converged': True}")
    found = simstudy.load_run("runs/s").verify()
    assert (found.n_compared, found.agrees) == (0, False)


def test_verify_stops_a_call_that_hangs(study):
    study("time.sleep(1000 * EDITED); return {'b': x[0]}", "recheck=false")
    found = study.verified_after_an_edit(seconds=0.2)
    assert not found.agrees and "for want of time" in repr(found)


def test_a_function_with_state_is_compared_after_an_edit(study, monkeypatch):
    body = "return {'b': 0 if EDITED else len(CALLS)}"
    assert "depends on earlier calls" in study(body).out
    monkeypatch.setenv("EDITED", "")
    assert "Warning" not in study(f"{body}\nUNUSED = 1").out
    assert simstudy.load_results("runs/s")["b"].tolist() == [0] * 6


def test_a_failure_that_does_not_recur_is_not_put_down_to_state(study):
    body = "if len(CALLS) == 6 and not os.path.exists('once'): os.mkdir('once'); raise OSError\n"
    said = study(body + "    return {'b': x[0]}")
    assert "failed" in said.out and "depends on earlier calls" not in said.out


@pytest.mark.parametrize("name", ["ReadTimeout", "Timeout", "Crash"])
def test_a_users_own_timeout_is_a_failure_like_any_other(study, name):
    error = f"type('{name}', (Exception,), {{}})('no answer')"
    study(f"if (x[0] > 0) != EDITED: raise {error}\n    return {{'b': x[0]}}", "recheck=false")
    found = study.verified_after_an_edit()
    assert (found.n_compared, len(found.differences)) == (6, 6)
