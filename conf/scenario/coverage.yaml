# How often the 95% intervals from the standard errors hold the truth, in Scenarios A and B.
replications: 200
sizes: [[250, 200]]
cells:
  - {label: A, rho: 0.0, beta: 0.0, J: 0}
  - {label: A with gaps, rho: 0.0, beta: 0.0, J: 0, missing: 0.3}
  - {label: B, rho: 0.5, beta: 0.2, J: auto}
estimators:
  - rts
  - pca
  - {function: rts_refined, series_scales: true, label: refined with series scales}
  - robust_factors
metrics: [coverage]
published: null
report:
  digits: 3
