"""The papers' own code against textbook forms, and their files against their scenarios."""

import runpy

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from statsmodels.stats.oneway import anova_generic
from statsmodels.tools.numdiff import approx_hess

from tests.support import ROOT


def paper(name):
    return runpy.run_path(str(ROOT / "papers" / f"{name}.py"))


@pytest.mark.parametrize(
    ("scenario", "n_values"),
    [
        ("caner_han", 1296),
        ("bai_ng_2006", 288),
        ("breitung_eickmeier", 198),
        ("morris", 46),
        ("brown_forsythe", 132),
    ],
)
def test_every_published_value_is_compared(cli, scenario, n_values):
    finished = cli("run", f"scenario={scenario}", "replications=2", "n_jobs=1")
    assert (finished.status, "Warning" in finished.out) == (0, False)
    comparison = pd.read_parquet(f"reports/{scenario}/comparison.parquet")
    assert len(comparison) == comparison["published_row"].nunique() == n_values
    assert comparison["value"].notna().all()


def test_caner_and_hans_errors_have_the_variance_that_theta_assumes():
    errors = paper("caner_han_2013")["correlated_errors"](
        np.random.default_rng(0), 4000, 30, 0.2, 0.6
    )
    variance = (1 + 10 * 0.2**2) / (1 - 0.6**2)
    np.testing.assert_allclose(errors.var(axis=0), variance, rtol=0.15)
    assert np.mean(errors[1:] * errors[:-1]) / variance == pytest.approx(0.6, abs=0.03)
    assert abs(np.mean(errors[:, 11:] * errors[:, :-11])) < 0.05


@pytest.mark.parametrize("errors", ["homoskedastic", "heteroskedastic", "correlated"])
def test_bai_and_ngs_variances_in_plain_matrices(errors):
    code, (N, T) = paper("bai_ng_2006"), (20, 40)
    drawn = code["diffusion"](np.random.default_rng(0), N, T, 4)
    x, y = drawn["panel"], drawn["y"]
    values, vectors = np.linalg.eigh(x @ x.T / (N * T))
    f, v_inverse = np.sqrt(T) * vectors[:, -2:], np.diag(1 / values[-2:])
    loadings = x.T @ f / T
    e, z = x - f @ loadings.T, np.column_stack([f, np.ones(T)])
    bread = np.linalg.inv(z[:-4].T @ z[:-4])
    b = bread @ z[:-4].T @ y
    u = y - z[:-4] @ b
    weights = {
        "homoskedastic": np.eye(N) * np.mean(e**2) / N,
        "heteroskedastic": np.diag(e[-1] ** 2) / N,
        "correlated": np.pad(e[:, :4].T @ e[:, :4] / T / 4, (0, N - 4)),
    }
    c = bread @ z[:-4].T @ np.diag(u**2) @ z[:-4] @ bread
    c = u @ u / T * bread if errors == "homoskedastic" else c
    gamma = loadings.T @ weights[errors] @ loadings
    variance = z[-1] @ c @ z[-1] + b[:2] @ v_inverse @ gamma @ v_inverse @ b[:2] / N
    expected = [z[-1] @ b, np.sqrt(variance), np.sqrt(variance + u @ u / T)]
    assert list(code["estimated"](x, y, errors).values()) == pytest.approx(expected)


def test_the_chow_tests_series_by_series():
    code, T = paper("breitung_eickmeier_2011"), 100
    panel = code["broken_loadings"](np.random.default_rng(0), 300, T, 0.2, 0.3, 0.8)["panel"]
    f = np.linalg.svd(panel)[0][:, 0]
    x = np.column_stack([f, f * (np.arange(T) >= T / 2)])
    distances = np.abs(np.subtract.outer(np.arange(T), np.arange(T)))

    def residuals(y, x):
        return y - x @ np.linalg.lstsq(x, y)[0]

    rows = []
    for y in panel.T:
        e0, e1 = residuals(y, x[:, :1]), residuals(y, x)
        s0, s1 = e0 @ e0, e1 @ e1
        row = {"LR": T * np.log(s0 / s1), "LM": T * (1 - s1 / s0), "W": (T - 2) * (s0 / s1 - 1)}
        rho = e0[1:] @ e0[:-1] / (e0[:-1] @ e0[:-1])
        dy, dx = y[1:] - rho * y[:-1], x[1:] - rho * x[:-1]
        ratio = np.sum(residuals(dy, dx) ** 2) / np.sum(residuals(dy, dx[:, :1]) ** 2)
        row["LMdyn"] = (T - 1) * (1 - ratio)
        to_shift = np.linalg.pinv(x)[1]
        for name, e in (("HAC", e1), ("HAC0_", e0)):
            for lags in (4, 12):
                bartlett = np.maximum(0, 1 - distances / (lags + 1))
                row[f"{name}{lags}"] = (to_shift @ y) ** 2 / (
                    (to_shift * e) @ bartlett @ (to_shift * e)
                )
        rows.append(row)
    ours = pd.Series(code["chow_tests"](panel, 0.3)).fillna(pd.Series(code["chow_tests"](panel, 0)))
    assert ours.to_dict() == pytest.approx((pd.DataFrame(rows) > 3.841459).mean().to_dict())


def test_the_survival_models_are_those_of_statsmodels_and_of_the_full_likelihood():
    morris = paper("morris_2019")
    drawn = morris["trial"](np.random.default_rng(0), 300, 1.5)
    time, event, x = drawn["time"], drawn["event"], drawn["treated"].astype(float)

    def weibull(b):
        log_hazard = b[0] + b[1] * x + np.log(b[2]) + (b[2] - 1) * np.log(time)
        return np.exp(b[0] + b[1] * x) @ time ** b[2] - log_hazard[event].sum()

    best = optimize.minimize(weibull, [-2, 0, 1], method="Nelder-Mead", tol=1e-10).x
    cox = sm.PHReg(time, x[:, None], event).fit()
    poisson = sm.Poisson(event.astype(int), sm.add_constant(x), exposure=time).fit(disp=0)
    expected = {
        "weibull": (best[1], np.linalg.inv(approx_hess(best, weibull))[1, 1] ** 0.5),
        "cox": (cox.params[0], cox.bse[0]),
        "exponential": (poisson.params[1], poisson.bse[1]),
    }
    for name, pair in expected.items():
        assert tuple(morris[name](**drawn).values()) == pytest.approx(pair, rel=1e-5)


def test_brown_and_forsythes_tests_against_statsmodels_and_james_critical_value():
    code = paper("brown_forsythe_1974")
    drawn = code["groups"](np.random.default_rng(0), [4, 8, 10, 12], [3, 2, 2, 1], shift=2)
    n, means, variances = drawn.values()
    p = {name: code[name](**drawn)["p"] for name in ("anova", "fstar", "welch", "james")}
    assert p["anova"] == pytest.approx(anova_generic(means, variances, n, "equal").pvalue)
    assert p["welch"] == pytest.approx(anova_generic(means, variances, n, "unequal").pvalue)
    assert p["fstar"] == pytest.approx(anova_generic(means, variances, n, "bf").pvalue2)
    weights, q = n / variances, stats.chi2.isf(p["james"], 3)
    squares = sum(weights * (means - np.average(means, weights=weights)) ** 2)
    noise = sum((1 - weights / sum(weights)) ** 2 / (n - 1))
    assert squares == pytest.approx(q * (1 + (3 * q + 5) * noise / 30))
