# Brown and Forsythe (1974): the sizes of four tests of equal means.
model:
  function: brown_forsythe_1974.py:groups
  shift: 0
cells:
  - {label: A, counts: [[4, 4, 4, 4]], sds: [[1, 1, 1, 1]]}
  - {label: B, counts: [[4, 4, 4, 4]], sds: [[1, 2, 2, 3]]}
  - {label: C, counts: [[4, 8, 10, 12]], sds: [[1, 1, 1, 1]]}
  - {label: D, counts: [[4, 8, 10, 12]], sds: [[1, 2, 2, 3]]}
  - {label: E, counts: [[4, 8, 10, 12]], sds: [[3, 2, 2, 1]]}
  - {label: F, counts: [[11, 11, 11, 11]], sds: [[1, 1, 1, 1]]}
  - {label: G, counts: [[11, 11, 11, 11]], sds: [[1, 2, 2, 3]]}
  - {label: H, counts: [[11, 16, 16, 21]], sds: [[1, 1, 1, 1]]}
  - {label: I, counts: [[11, 16, 16, 21]], sds: [[3, 2, 2, 1]]}
  - {label: J, counts: [[11, 16, 16, 21]], sds: [[1, 2, 2, 3]]}
  - {label: K, counts: [[4, 4, 4, 4, 4, 4]], sds: [[1, 1, 1, 1, 1, 1]]}
estimators:
  - brown_forsythe_1974.py:anova
  - brown_forsythe_1974.py:fstar
  - brown_forsythe_1974.py:welch
  - brown_forsythe_1974.py:james
replications: 10000
performance: {p_value: p, alpha: [0.1, 0.05, 0.01], null_cell: {shift: 0}}

published: brown_forsythe_1974.csv
report:
  caption: Sizes of four tests of equal means
  percent: [rejection]
  digits: 1
  down: [design, metric]
  across: [estimator]
  figures: []
  names: {anova: ANOVA F, fstar: F*, welch: Welch, james: James}
