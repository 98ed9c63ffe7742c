# One model for raw data, with levels, unequal units, gaps and outliers; this project's own.
function: simstudy.estimators.robust_factors:robust_factors
