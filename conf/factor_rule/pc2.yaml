# Bai and Ng's PCp2.
function: simstudy.estimators.factor_count:select_n_factors
method: pc2
