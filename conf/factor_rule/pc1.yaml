# Bai and Ng's PCp1.
function: simstudy.estimators.factor_count:select_n_factors
method: pc1
