defaults:
  - reading
  - _self_

estimator: rts
n_factors: auto  # by the mker rule
max_factors: null  # 8, or half the panel's shorter side
center: median
scale: none
seed: 0  # for a plugin that takes rng
out: null  # reports/fit-FILE
