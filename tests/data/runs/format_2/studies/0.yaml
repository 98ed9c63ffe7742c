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
published: he_2022.csv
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
estimators: [rts, pca]
factor_rules: []
max_factors: 8
metrics: [cc_error, loading_error, score_error]
model: {function: null, n_factors: 3, theta: 1.0, rho: 0.0, beta: 0.0, J: 0, snr: null,
  missing: 0.0, missing_pattern: random, outliers: 0.0, outlier_size: 10.0}
cells: []
distribution:
  t3: {function: 'simstudy.generator.distributions:student_t', df: 3.0}
estimator:
  rts: {function: 'simstudy.estimators.rts:rts'}
  pca: {function: 'simstudy.estimators.pca:pca'}
factor_rule: {}
metric:
  cc_error: {function: 'simstudy.metrics.errors:cc_error', summary: median, best: low,
    title: MEE-CC}
  loading_error: {function: 'simstudy.metrics.errors:loading_error', summary: mean,
    best: low, title: AVE-FL}
  score_error: {function: 'simstudy.metrics.errors:score_error', summary: mean, best: low,
    title: AVE-FS}
parallel: {backend: local, address: null, timeout: 5.0}
