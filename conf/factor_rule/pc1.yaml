# Bai and Ng's PCp1.
function: simstudy.estimators.counts.selecting:select_n_factors
method: pc1
