# Ahn and Horenstein's growth ratio, on the panel as it is.
function: simstudy.estimators.factor_count:select_n_factors
method: gr
