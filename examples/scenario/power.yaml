# The power of four tests of equal means, where the smallest group varies most.
model:
  function: brown_forsythe_1974.py:groups
  counts: [[4, 8, 10, 12]]
  sds: [[3, 2, 2, 1]]
  shift: [0, 1, 2, 4, 6]
estimators:
  - brown_forsythe_1974.py:anova
  - brown_forsythe_1974.py:fstar
  - brown_forsythe_1974.py:welch
  - brown_forsythe_1974.py:james
replications: 2000
performance: {p_value: p, null_cell: {shift: 0}}
report: {x: shift, percent: [rejection, adjusted_power]}
