# Horn's parallel analysis, against panels whose series were shuffled; it may answer 0.
function: simstudy.estimators.counts.selecting:select_n_factors
method: horn
