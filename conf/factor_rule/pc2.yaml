# Bai and Ng's PCp2.
function: simstudy.estimators.counts.selecting:select_n_factors
method: pc2
