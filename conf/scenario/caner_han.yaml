# Caner and Han (2013), Tables 1 to 6: four rules for the number of factors.
model:
  function: caner_han_2013.py:caner_han
  n_factors: [1, 3, 5]
cells:
  - {label: Table 1}
  - {label: Table 2, beta: 0.2}
  - {label: Table 3, rho: 0.7}
  - {label: Table 4, beta: 0.1, rho: 0.6}
  - {label: Table 5, errors: E2}
  - {label: Table 6, beta: 0.1, rho: 0.6, theta_multiple: 2}
sizes: [[50, 50], [100, 50], [100, 100], [100, 200], [200, 100], [200, 200]]  # [N, T]
replications: 1000

estimators: []
max_factors: 10
factor_rules:
  - {function: ic1, label: ICp1, demean: series, min_factors: 0}
  - {function: ed, label: ED, demean: series}
  - {function: er, label: ER, demean: series, min_factors: 0}
  - {function: gr, label: GR, demean: series, min_factors: 0}

published: caner_han_2013.csv
report:
  split: [design]
  down: [n_factors, p, n]
  across: [rule]
  columns: [mean, over, under]
  names: {n_factors: r, p: N, n: T}
