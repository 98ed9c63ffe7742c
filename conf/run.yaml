# What `simstudy run` does unless the scenario or the command line says otherwise.
defaults:
  - _self_
  - parallel: local
  - scenario@_global_: A

name: null  # the scenario's
replications: 1000
seed: 0
n_jobs: -1  # all cores
retry_failures: false
recheck: true
timeout: null  # seconds for one fit
shard: null  # as in 3/10
runs_dir: runs
reports_dir: reports

distributions: [gaussian, t3, t2, t1, skew_t3, stable]
sizes: [[150, 100], [250, 100], [250, 150], [250, 200]]  # [p, n]
estimators: [rts, pca]
factor_rules: []
max_factors: 8
metrics: [cc_error, loading_error, score_error]
published: he_2022.csv

# A list in place of a value adds a dimension to the grid.
model:
  function: null  # the paper's model, whose parameters follow
  n_factors: 3
  theta: 1.0
  rho: 0.0
  beta: 0.0
  J: auto  # max(10, floor(p / 20))
  snr: null  # the variance of the last factor; null is 1
  missing: 0.0
  missing_pattern: random
  outliers: 0.0
  outlier_size: 10.0
cells: []  # parameters that move together, as in [{n_factors: 1, theta: 1}, {n_factors: 3, theta: 3}]

# Parameters by label, as in distribution.stable.alpha=1.5 or estimator.huber_pca.tol=1e-6.
distribution: {}
estimator: {}
factor_rule: {}
metric: {}

report:
  digits: 2
  bold: false
  standard_errors: false
  baseline: null  # the first estimator
  figures: [boxplots]
  x: []
  down: []
  across: []  # size, then metric
  columns: []  # all
  split: []
  caption: null
  names: {}
