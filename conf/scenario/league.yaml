# All the estimators on the same panels, for accuracy beside time per fit.
defaults:
  - A
  - _self_

replications: 100
sizes: [[250, 100]]
estimators:
  - rts
  - pca
  - huber_pca
  - huber_regression
  - quantile_regression
  - rts_refined
  - {function: rts_refined, series_scales: true, label: with series scales}
  # These panels have no levels, so the scores are to keep their mean.
  - {function: robust_factors, center_scores: false}
  - {function: robust_factors, center_scores: false, same_units: true, label: with the same units}
report:
  digits: 3
  bold: true
  figures: [cost, boxplots]
