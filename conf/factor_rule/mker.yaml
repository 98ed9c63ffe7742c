# The eigenvalue ratio of the spatial Kendall's tau matrix (Yu, He and Zhang).
function: simstudy.estimators.factor_count:select_n_factors
method: mker
