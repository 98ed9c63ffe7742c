# Ahn and Horenstein's growth ratio, on the panel as it is.
function: simstudy.estimators.counts.selecting:select_n_factors
method: gr
