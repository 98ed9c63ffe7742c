# Ahn and Horenstein's eigenvalue ratio, on the panel as it is.
function: simstudy.estimators.factor_count:select_n_factors
method: er
