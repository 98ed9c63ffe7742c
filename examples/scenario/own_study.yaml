# A model, an estimator and a metric of your own, with a curve against phi.
model:
  function: own_study.py:persistent_factors
  phi: [0, 0.3, 0.6, 0.9]
distributions: [gaussian, t2]
sizes: [[100, 100]]
replications: 200

estimators:
  - rts
  - {function: own_study.py:trimmed_pca, share: {grid: [0.05, 0.2]}}
metrics:
  - loading_error
  - {function: own_study.py:worst_series, summary: median}

report:
  x: phi
  digits: 3
  bold: true
