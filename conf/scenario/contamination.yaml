# Wild cells and shifted rows: which estimators lose a factor?
model:
  function: contamination.py:contaminated
sizes: [[50, 100]]
cells:
  - {label: clean}
  - {label: multivariate t1, law: multivariate t1}
  - {label: 20% wild cells, wild_cells: 0.2}
  - {label: 10% of rows far off, shifted_rows: 0.1}
  - {label: 20% of rows off, shifted_rows: 0.2, shift: 3}
  - {label: 30% of rows off, shifted_rows: 0.3, shift: 3}
  - {label: rows and cells and gaps, shifted_rows: 0.1, shift: 5, wild_cells: 0.1, cell_size: 6, missing: 0.2}
  - {label: Cauchy errors, law: cauchy errors, n_factors: 4, sizes: [[80, 120]]}
  - {label: sparse counts, law: counts, sizes: [[30, 200]]}
  - {label: small with wild cells, wild_cells: 0.1, cell_size: 15, n_factors: 2, sizes: [[20, 50]]}
  - {label: t3 errors and rows off, law: t3 errors, shifted_rows: 0.15, shift: 5, n_factors: 4, sizes: [[80, 200]]}
  - {label: rows off along the loadings, shifted_rows: 0.1, along: 0.5}
replications: 100

estimators:
  - robust_factors
  - {function: rts_refined, series_scales: true, label: refined with series scales}
  - rts
  - pca
metrics:
  - {function: contamination.py:largest_angle, label: largest angle, summary: median}
  - {function: contamination.py:lost_a_factor, label: lost a factor, summary: share, best: low}
published: null
report:
  digits: 2
  across: [metric]
  bold: true
