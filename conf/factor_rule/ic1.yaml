# Bai and Ng's ICp1.
function: simstudy.estimators.counts.selecting:select_n_factors
method: ic1
