defaults:
  - reading
  - _self_

transform: log-returns
estimators: [rts, pca]
n_factors: [1, 3]
max_factors: null  # 8, or half the panel's shorter side
window: 52
contamination: [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.10]
replications: 100
seed: 0
out: null  # reports/empirical-FILE
