# Bai and Ng (2006), Table I: the coverage of intervals for forecasts from estimated factors.
model:
  function: bai_ng_2006.py:diffusion
  dgp: [1, 2, 3, 4]
sizes: null
cells:
  - {N: [50, 100, 200], T: 50}
  - {N: 50, T: [100, 200]}
  - {N: 200, T: 100}
  - {N: [100, 200], T: 200}
  - {N: 100, T: 400}

estimators:
  - {function: bai_ng_2006.py:estimated, label: A, errors: homoskedastic}
  - {function: bai_ng_2006.py:estimated, label: B, errors: heteroskedastic}
  - {function: bai_ng_2006.py:estimated, label: C, errors: correlated}
  - {function: bai_ng_2006.py:infeasible, label: D}
metrics:
  - {function: bai_ng_2006.py:cover_mean, summary: share, best: 0.95}
  - {function: bai_ng_2006.py:cover_forecast, summary: share, best: 0.95}

published: bai_ng_2006.csv
report:
  digits: 2
  caption: Coverage of 95% intervals for the conditional mean and for the forecast
  down: [dgp, N, T]
  across: [estimator]
  figures: []
  names:
    dgp: DGP
    A: Method A
    B: Method B
    C: Method C
    D: Method D
    cover_mean: mean
    cover_forecast: forecast
