"""A whole study in one script: `python script.py`."""

from dataclasses import dataclass

import pandas as pd
from scipy.optimize import minimize_scalar

import simstudy


@dataclass
class Location:
    estimate: float


def sample(rng, n):
    return {"data": pd.DataFrame({"x": rng.standard_t(3, n)}), "centre": 0.0}


def mean(data):
    return Location(data["x"].mean())


def least_powers(data, power=1.5):
    x = data["x"].to_numpy()
    return Location(minimize_scalar(lambda centre: (abs(x - centre) ** power).sum()).x)


if __name__ == "__main__":
    simstudy.run(
        name="script",
        model={"function": sample, "n": [20, 80]},
        estimators=[mean, least_powers],
        replications=100,
        performance={"estimate": "estimate", "truth": "centre"},
        report={"figures": []},
    )
    print(simstudy.load_run("runs/script").verify(functions=[sample, mean, least_powers]))
