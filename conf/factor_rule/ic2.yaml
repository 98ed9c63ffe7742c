# Bai and Ng's ICp2.
function: simstudy.estimators.counts.selecting:select_n_factors
method: ic2
