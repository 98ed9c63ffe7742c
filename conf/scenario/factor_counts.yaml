# The rules for the number of factors, under heavy tails, a dominant factor and pure noise.
defaults:
  - A
  - _self_

replications: 200
sizes: [[100, 100], [250, 100]]
cells:  # left out if you set a key of model, or add estimators
  - {label: equal factors}
  - {label: a dominant factor, snr: 100, theta: 5}
  - {label: pure noise, n_factors: 0}
estimators: []
factor_rules: [er, gr, ic1, ic2, ic3, mker, mktcr, edge]
