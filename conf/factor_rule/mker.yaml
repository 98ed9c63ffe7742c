# The eigenvalue ratio of the spatial Kendall's tau matrix (Yu, He and Zhang).
function: simstudy.estimators.counts.selecting:select_n_factors
method: mker
