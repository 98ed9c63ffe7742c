# Bai and Ng (2002), Tables I to VIII: six criteria for the number of factors.
model:
  function: bai_ng_2002.py:bai_ng
cells:
  - {label: I, n_factors: 1, theta: 1}
  - {label: II, n_factors: 3, theta: 3}
  - {label: III, n_factors: 5, theta: 5}
  - {label: IV, n_factors: 5, theta: 5, even_variance: 2}
  - {label: V, n_factors: 5, theta: 10}
  - {label: VI, n_factors: 5, theta: 5, rho: 0.5}
  - {label: VII, n_factors: 5, theta: 5, beta: 0.2}
  - {label: VIII, n_factors: 5, theta: 5, rho: 0.5, beta: 0.2}
sizes: [  # [N, T]
  [100, 40], [100, 60], [200, 60], [500, 60], [1000, 60], [2000, 60], [100, 100], [200, 100],
  [500, 100], [1000, 100], [2000, 100], [40, 100], [60, 100], [60, 200], [60, 500], [60, 1000],
  [60, 2000], [4000, 60], [4000, 100], [8000, 60], [8000, 100], [60, 4000], [100, 4000],
  [60, 8000], [100, 8000], [10, 50], [10, 100], [20, 100], [100, 10], [100, 20],
]
replications: 200  # the paper has 1,000, which take five times as long

estimators: []
factor_rules:
  - {function: pc1, label: PCp1, demean: series, min_factors: 0}
  - {function: pc2, label: PCp2, demean: series, min_factors: 0}
  - {function: pc3, label: PCp3, demean: series, min_factors: 0}
  - {function: ic1, label: ICp1, demean: series, min_factors: 0}
  - {function: ic2, label: ICp2, demean: series, min_factors: 0}
  - {function: ic3, label: ICp3, demean: series, min_factors: 0}

published: bai_ng_2002.csv
report:
  across: [rule]
  columns: [mean]
