# Morris, White and Crowther (2019): three survival models for the effect of a treatment.
model:
  function: morris_2019.py:trial
  n: 300
  gamma: [1, 1.5]
estimators: [morris_2019.py:exponential, morris_2019.py:weibull, morris_2019.py:cox]
replications: 1600
performance: {estimate: estimate, se: se, truth: theta, reference: weibull}

published: morris_2019.csv
report:
  names: {gamma: '$\gamma$', exponential: Exponential, weibull: Weibull, cox: Cox}
