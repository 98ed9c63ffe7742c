# Bai and Ng's ICp3.
function: simstudy.estimators.counts.selecting:select_n_factors
method: ic3
