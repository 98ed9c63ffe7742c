# The mean against the median, as the tails grow lighter.
model:
  function: location.py:sample
  size: 51
  df: [2, 3, 5, 10, 30]
estimators: [location.py:mean, location.py:median]
metrics:
  - {function: location.py:error, summary: [mean, sd], best: 0}
  - {function: location.py:error, label: relative, summary: rms, relative_to: mean, best: 1}
  - {function: location.py:rejects, summary: share, best: 0.05}

report:
  digits: 3
  x: df
  figures: [qq]
  names: {df: '$\nu$', relative: relative RMSE}
