# Bai and Ng's PCp3.
function: simstudy.estimators.counts.selecting:select_n_factors
method: pc3
