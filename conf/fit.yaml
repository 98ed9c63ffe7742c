defaults:
  - reading
  - _self_

estimator: rts
n_factors: auto  # by the mker rule
max_factors: null  # 8, or half the panel's shorter side
center: median
scale: none
outliers: null  # as 10: values so many interquartile ranges from the median become gaps
rotate: none
block_size: null
covariance: false
seed: 0  # for a plugin that takes rng
out: null  # reports/fit-FILE
