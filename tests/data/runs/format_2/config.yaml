reports_dir: reports
report:
  digits: 2
  bold: false
  standard_errors: false
  baseline: null
  figures: []
  x: []
  down: []
  across: []
  columns: []
published: theirs.csv
name: format_2
replications: 3
seed: 0
n_jobs: 1
retry_failures: false
timeout: null
shard: null
runs_dir: .
distributions: [t3]
sizes: [40, 30]
estimators: [rts, pca, rts_refined]
factor_rules: [mker]
max_factors: 8
metrics: [trace_r2, sizes]
model:
  function: own.py:scaled
  n_factors: 3
  by: [1, 2]
cells: []
distribution:
  t3: {function: 'simstudy.generator.distributions:student_t', df: 3.0}
estimator:
  rts:
    function: simstudy.estimators.rts:rts
    n_factors:
      grid: [2, 3]
  pca: {function: 'simstudy.estimators.pca:pca'}
  rts_refined: {function: 'simstudy.estimators.rts_refined:rts_refined', n_factors: mker}
factor_rule:
  mker: {function: 'simstudy.estimators.factor_count:select_n_factors', max_factors: 8,
    method: mker}
metric:
  trace_r2: {function: 'simstudy.metrics.trace_r2:trace_r2', summary: mean, best: high,
    title: trace_r2}
  sizes: {function: 'own.py:sizes', summary: mean, best: low, title: sizes}
parallel: {backend: local, address: null, timeout: 5.0}
