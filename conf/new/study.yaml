# The mean against a trimmed mean, under heavy and light tails.
model:
  function: 'study.py:sample'
  # A list is a grid, and each combination of the values is a cell of the study.
  n: 30
  df: [3, 30]
  centre: [0, 0.25, 0.5, 0.75]
estimators: ['study.py:mean', 'study.py:trimmed_mean']
replications: 1000

performance:
  # What the methods call their answers, and the parameter that they estimate.
  estimate: estimate
  se: se
  df: df
  truth: centre
  measures: [bias, rmse, coverage, power]

# Changing these computes nothing again. `simstudy run --help` lists all the keys.
report:
  aim: To compare two estimators of a centre, and their tests, as the tails grow heavier.
  caption: Estimating the centre of a $t$ distribution
  names: {df: '$\nu$', centre: '$\mu$', mean: Mean, trimmed_mean: Trimmed mean}
  # Each measure is drawn against this parameter. That gives the power curve.
  x: centre
  figures: []
  # The line of your manuscript.
  width: 345pt
