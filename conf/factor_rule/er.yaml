# Ahn and Horenstein's eigenvalue ratio, on the panel as it is.
function: simstudy.estimators.counts.selecting:select_n_factors
method: er
