"""The definitions in plain loops, against which the fast paths are tested."""

import math

import numpy as np


def kendall(panel):
    panel = np.asarray(panel, dtype=float)
    n, p = panel.shape
    total = np.zeros((p, p))
    for s in range(n):
        differences = panel[s + 1 :] - panel[s]
        differences = differences[differences.any(axis=1)]
        differences /= np.abs(differences).max(axis=1, keepdims=True)
        signs = differences / np.linalg.norm(differences, axis=1, keepdims=True)
        total += signs.T @ signs
    return 2 * total / (n * (n - 1))


def errors(v, theta, rho, beta, J):
    rows, p = v.shape
    e = np.zeros((rows, p))
    for t in range(rows):
        for i in range(p):
            window = sum(beta * v[t, k] for k in range(max(i - J, 0), min(i + J, p - 1) + 1))
            e[t, i] = (rho * e[t - 1, i] if t else 0) + (1 - beta) * v[t, i] + window
    return math.sqrt(theta) * math.sqrt((1 - rho**2) / (1 + 2 * J * beta**2)) * e


def stable(angle, exponential, alpha):
    tail = (np.cos((1 - alpha) * angle) / exponential) ** ((1 - alpha) / alpha)
    return np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha) * tail


def distance(a, b):
    first, second = np.linalg.qr(a)[0], np.linalg.qr(b)[0]
    trace = np.trace(first @ first.T @ second @ second.T)
    return math.sqrt(1 - trace / max(a.shape[1], b.shape[1]))


def factor_count(panel, method, max_factors, ridge=0.0, demean="none", min_factors=1):
    n, p = panel.shape
    if demean != "none":
        panel = panel - panel.mean(axis=0)
    if demean == "both":
        panel = panel - panel.mean(axis=1, keepdims=True)
    q, c = min(n, p), (n + p) / (n * p)
    matrix = kendall(panel) if method.startswith("mk") else panel.T @ panel / (n * p)
    mu = list(np.linalg.eigvalsh(matrix)[::-1][:q] + ridge / math.sqrt(q))
    mu.insert(0, sum(mu) / math.log(q))
    V = {k: sum(mu[k + 1 :]) for k in range(-1, q + 1)}
    g = {"1": c * math.log(1 / c), "2": c * math.log(q), "3": math.log(q) / q}.get(method[-1])
    merit = {
        "er": lambda k: mu[k] / mu[k + 1],
        "mker": lambda k: mu[k] / mu[k + 1],
        "gr": lambda k: math.log(V[k - 1] / V[k]) / math.log(V[k] / V[k + 1]),
        "mktcr": lambda k: math.log(1 + mu[k] / V[k - 1]) / math.log(1 + mu[k + 1] / V[k]),
        "ic": lambda k: -math.log(V[k]) - k * g,
        "pc": lambda k: -V[k] - k * V[max_factors] * g,
    }
    return max(range(min_factors, max_factors + 1), key=merit[method.rstrip("123")])


def huber_fit(response, design, threshold):
    coefficients = np.linalg.lstsq(design, response, rcond=None)[0]
    for _ in range(300):
        sizes = np.abs(response - design @ coefficients)
        root = np.sqrt(np.minimum(1, threshold * np.median(sizes) / 0.6745 / sizes))
        coefficients = np.linalg.lstsq(design * root[:, None], response * root, rcond=None)[0]
    return coefficients


def check_loss(residuals, quantile):
    return np.sum(residuals * (quantile - (residuals < 0)))
