defaults:
  - reading
  - _self_

# How prices become returns: log-returns or simple-returns; none if the file holds simple returns.
transform: log-returns
# The estimators to compare.
estimators: [rts, pca]
# The numbers of factors to fit.
n_factors: [1, 3]
# The most factors that a rule may count; null is the smaller of 8 and min(n, p)/2.
max_factors: null
# The number of past returns from which each period's portfolio is chosen.
window: 52
# The shares of the entries that are doubled, to see how far the loadings move.
contamination: [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.10]
# How often the doubled entries are drawn, for each share.
replications: 100
# Seeds those draws, and any function that takes rng.
seed: 0
# The folder for the results; null is reports/empirical-FILE.
out: null
