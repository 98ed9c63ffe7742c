"""Morris, White and Crowther (2019), Section 7: three models for a trial's log hazard ratio."""

from typing import Any

import numpy as np
from scipy import optimize

Named = dict[str, Any]


def trial(rng: Any, n: int, gamma: float, theta: float = -0.5, rate: float = 0.1) -> Named:
    """A randomised trial with Weibull survival times of shape γ, followed up until t = 5."""
    treated = rng.random(n) < 0.5
    time = (rng.exponential(size=n) / (rate * np.exp(theta * treated))) ** (1 / gamma)
    return {"time": np.minimum(time, 5), "event": time < 5, "treated": treated}


def exponential(time: Any, event: Any, treated: Any) -> Named:
    """The exponential model, which holds only if γ is 1."""
    events = np.bincount(treated, event)
    rates = events / np.bincount(treated, time)
    return {"estimate": np.log(rates[1] / rates[0]), "se": np.sqrt((1 / events).sum())}


def weibull(time: Any, event: Any, treated: Any) -> Named:
    """The Weibull model, by maximum likelihood."""
    events, logs = np.bincount(treated, event), np.log(time)

    def mean_by_arm(values: Any, shape: float) -> Any:
        return np.bincount(treated, time**shape * values) / np.bincount(treated, time**shape)

    def score(shape: float) -> Any:
        return event.sum() / shape + logs[event].sum() - events @ mean_by_arm(logs, shape)

    shape = optimize.brentq(score, 0.05, 20)
    rates = events / np.bincount(treated, time**shape)
    centres = mean_by_arm(logs, shape)
    information = event.sum() / shape**2 + events @ (mean_by_arm(logs**2, shape) - centres**2)
    variance = (1 / events).sum() + (centres[1] - centres[0]) ** 2 / information
    return {"estimate": np.log(rates[1] / rates[0]), "se": np.sqrt(variance)}


def cox(time: Any, event: Any, treated: Any) -> Named:
    """Cox's model, by partial likelihood. No two events have the same time."""
    latest_first = np.argsort(-time)
    event, treated = event[latest_first], treated[latest_first]
    at_risk, controls_at_risk = np.cumsum(treated)[event], np.cumsum(~treated)[event]

    def chance_treated(theta: float) -> Any:
        return at_risk * np.exp(theta) / (at_risk * np.exp(theta) + controls_at_risk)

    estimate = optimize.brentq(lambda b: treated[event].sum() - chance_treated(b).sum(), -10, 10)
    chances = chance_treated(estimate)
    return {"estimate": estimate, "se": (chances @ (1 - chances)) ** -0.5}
