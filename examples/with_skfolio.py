"""A minimum-variance portfolio in skfolio, under the robust factor covariance."""

from skfolio.datasets import load_sp500_dataset
from skfolio.moments import BaseCovariance
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior

from simstudy.sklearn import RobustFactorCovariance


class ForSkfolio(RobustFactorCovariance, BaseCovariance):
    """skfolio takes only covariance estimators of its own base class."""


returns = prices_to_returns(load_sp500_dataset()["2018":"2019"])
model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=ForSkfolio(n_components=3)))
model.fit(returns.loc["2018"])
print(f"Volatility in 2019: {model.predict(returns.loc['2019']).annualized_standard_deviation:.1%}")
