reports_dir: reports
report:
  digits: 2
  bold: false
  standard_errors: false
  baseline: null
  figures: []
name: format_1
replications: 3
seed: 0
n_jobs: 1
retry_failures: false
runs_dir: .
distributions: [gaussian, t1, skew_t3, stable, uniform]
sizes:
- [40, 30]
estimators: [rts, pca, huber_pca, huber_regression, quantile_regression, rts_refined,
  halved, broken, wrapped]
factor_rules: [mker, ic2, rank]
max_factors: 8
model: {n_factors: 3, theta: 1.0, rho: 0.5, beta: 0.2, J: auto, snr: null}
distribution:
  gaussian: {function: 'simstudy.generator.distributions:gaussian'}
  t1: {function: 'simstudy.generator.distributions:student_t', df: 1.0}
  skew_t3: {function: 'simstudy.generator.distributions:skew_t', slant: 20.0, df: 3.0}
  stable: {function: 'simstudy.generator.distributions:stable', alpha: 1.8}
  uniform: {function: 'plugins.py:uniform'}
estimator:
  rts: {function: 'simstudy.estimators.rts:rts'}
  pca: {function: 'simstudy.estimators.pca:pca'}
  huber_pca: {function: 'simstudy.estimators.huber_pca:huber_pca', tol: 0.001}
  huber_regression: {function: 'simstudy.estimators.huber_regression:huber_regression'}
  quantile_regression: {function: 'simstudy.estimators.quantile_regression:quantile_regression'}
  rts_refined: {function: 'simstudy.estimators.rts_refined:rts_refined'}
  halved: {function: 'plugins.py:halved'}
  broken: {function: 'plugins.py:broken'}
  wrapped: {function: 'calls_huber.py:wrapped'}
parallel: {backend: local, address: null, timeout: 5.0}
