# Onatski's rule on a robust matrix. It sees past a dominant factor, and may answer 0.
function: simstudy.estimators.counts.selecting:select_n_factors
method: edge
