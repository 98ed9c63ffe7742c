"""Real prices for those who bring none."""

from pathlib import Path

from simstudy.errors import InputError

KEYS = ("resample=weekly", "start=2018", "end=2019")
NOTE = (
    "This is not the paper's panel: these are the 20 S&P 500 shares whose daily prices come with "
    "the skfolio package. Give a file of prices to use your own."
)


def write_example_prices(path: Path) -> None:
    try:
        from skfolio.datasets import load_sp500_dataset
    except ImportError:
        raise InputError(
            "give a file of prices, as in: simstudy empirical prices.csv. To run on example "
            "prices instead, install the example-data extra. In a clone: pip install "
            "'.[example-data]'"
        ) from None
    load_sp500_dataset().to_csv(path)
