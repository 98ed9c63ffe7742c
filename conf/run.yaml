# What `simstudy run` does unless the scenario or the command line says otherwise.
# The comment above each key is what `--help` and the manual say of it.

defaults:
  - _self_
  # Where the work is done: local, or dask for a cluster.
  - parallel: local
  # The study to run: one that `simstudy list` shows, or one in `--config-dir`. A FILE.yaml
  # stands for both.
  - scenario@_global_: A

# The name of the run's folder; null is the scenario's name.
name: null
# The number of replications in each cell. With `precision`, it is the most that a cell gets.
replications: 1000
# The Monte Carlo errors at which a cell may stop, by measure, as in precision.coverage=0.005.
precision: {}
# The seed from which every random stream is derived.
seed: 0
# The number of local workers; -1 is one for each core.
n_jobs: -1
# Whether to compute stored failures again, as after installing a missing library.
retry_failures: false
# Whether a fresh process checks some results of your own code, both stored and new ones.
recheck: true
# Files and environment variables that your code reads and that have no bearing on its results.
unwatched: []
# Whether only to print what is stored, what would be computed and why.
dry_run: false
# The most entries that a stored vector of a method's answer may have. With 0 no answer is stored.
store_outputs: 100
# The seconds after which one call of a model, method or metric is stopped as a failure.
timeout: null
# K/N computes the K-th of N shares of the replications, as in 3/10.
shard: null
# The folder in which runs are stored.
runs_dir: runs
# The folder in which reports are written.
reports_dir: reports

# The laws of the factors and errors. A number after t, skew_t or stable is its df or α.
distributions: [gaussian, t3, t2, t1, skew_t3, stable]
# The panels' sizes, each as [p, n]: series, then rows. A model that takes none has no sizes.
sizes: [[150, 100], [250, 100], [250, 150], [250, 200]]
# The methods to compare, each as file.py:function or as the name of a built-in estimator.
estimators: [rts, pca]
# Rules for the number of factors. They are scored in a table of their own.
factor_rules: []
# The most factors that a rule may count. A list is a grid.
max_factors: 8
# What else is measured in each replication: file.py:function, {output: NAME}, or built-in names.
# The default metrics are those of a factor study.
metrics: [cc_error, loading_error, score_error]
# A CSV file of published values, or null. Cells with the parameters of its rows get a verdict.
published: he_2022.csv

model:
  # Your model, as file.py:function. Set its parameters as in model.n=[20,50], where a list is a
  # grid. null is the factor model of the RTS paper.
  function: null
  # The number of factors, from 0 to min(p, n − 1).
  n_factors: 3
  # The variance of the errors.
  theta: 1.0
  # The serial correlation of the errors.
  rho: 0.0
  # The weight with which an error takes in its neighbours.
  beta: 0.0
  # The number of neighbours on each side; auto is max(10, ⌊p/20⌋). Scenario A sets 0.
  J: auto
  # The variance of the last factor; null is 1.
  snr: null
  # The share of the entries that become gaps.
  missing: 0.0
  # random, or late for series that start within the first 70% of the rows (missing ≤ 0.4).
  missing_pattern: random
  # The share of the finished panel's entries that become outliers.
  outliers: 0.0
  # The size of an outlier, in multiples of the panel's robust scale.
  outlier_size: 10.0
# Parameters that move together, as in [{n_factors: 1, theta: 1}, {n_factors: 3, theta: 3}].
cells: []

# The parameters of a distribution, by its label, as in distribution.stable.alpha=1.5.
distribution: {}
# The parameters of an estimator, by its label, as in estimator.huber_pca.tol=1e-6.
estimator: {}
# The parameters of a rule, by its label, as in factor_rule.er.demean=series.
factor_rule: {}
# The parameters and options of a metric, by its label, as in metric.cc_error.summary=q90.
metric: {}

performance:
  # The name of the estimate in a method's answer. It turns the performance measures on.
  estimate: null
  # The name of the estimate's standard error in the answer.
  se: null
  # The name of the estimate's variance, in place of se.
  variance: null
  # The name of a test's p-value in the answer. It needs no estimate, and turns on rejection.
  p_value: null
  # The degrees of freedom of t intervals: a name in the answer, or a number. null is normal.
  df: null
  # The names of the lower and the upper limit, for methods that give their own intervals.
  interval: null
  # The true value: a name among the model's values or the cell's parameters, or a number.
  truth: null
  # The confidence level of the intervals that are made from standard errors.
  level: 0.95
  # The value whose rejection counts as power.
  null_value: 0.0
  # The level at which a p-value rejects, or a list of levels.
  alpha: 0.05
  # The parameters under which the null holds, as in {delta: 0}. It turns on adjusted_power.
  null_cell: {}
  # The method with which precision_gain compares; null is the first.
  reference: null
  # The measures that tables show, by name or as file.py:function. [] is bias, empirical_se,
  # model_se, rmse, coverage, rejection and adjusted_power.
  measures: []

report:
  # The decimals in tables: a number, or a mapping from metrics to numbers. null is as many as the
  # Monte Carlo error supports where that stands in parentheses, and otherwise 2.
  digits: null
  # The metrics that are shown as percentages.
  percent: []
  # Whether the best value of each cell is set in bold. With ties, so is every one that ties for best.
  bold: false
  # Whether every value has its Monte Carlo standard error in parentheses, in place of a spread.
  standard_errors: false
  # The estimator from which paired differences are taken. null is performance.reference, or else
  # the first.
  baseline: null
  # The figures to draw: any of boxplots, qq, histogram, lollipop, nested_loop, zip, scatter,
  # figure1, rates and cost. null is boxplots, or with `performance` those that fit the study.
  figures: null
  # The parameters against which to draw curves, such as theta, p or n.
  x: []
  # The dimensions that go down a table, outermost first. Whatever is not placed follows.
  down: []
  # The dimensions that go across a table; [] is the size and then the metric.
  across: []
  # The metrics to show, in this order; [] is all of them.
  columns: []
  # The dimensions of which each value gets a table of its own.
  split: []
  # The values of parameters, estimator or term to show, as in report.where.n=[50,100].
  where: {}
  # The first sentence of the caption, in place of the study's name.
  caption: null
  # The table's LaTeX label; null is tab:NAME.
  label: null
  # Whether the notes stand under the LaTeX table. Otherwise they go to a file beside it.
  notes: true
  # Whether errors or spreads follow the values in parentheses. Otherwise the notes give each
  # column's largest Monte Carlo error.
  parentheses: true
  # The manuscript's line, which tables must fit and figures fill, in pt, cm, mm or in, as in 470pt.
  # null is 345pt for tables, and for each figure the width that it needs.
  width: null
  # The aim of the study in a sentence or two, with which design.tex opens.
  aim: null
  # Display names for parameters, values, methods and metrics, as in report.names.rts=Robust.
  names: {}
  # The answers that leave the summaries: any of non_finite, not_converged and warned.
  exclude: []
  # Whether a cell's methods are summarised on the replications in which all of them count.
  common: false
