defaults:
  - reading
  - _self_

# What is done to each series: none, log, log1p, log-returns, simple-returns, differences, fred or auto.
transform: auto
# Series to leave out; null leaves out those that are combinations of others.
drop: null
# The estimator: a name, file.py:function, or {function:NAME,PARAMETER:VALUE}; auto chooses.
estimator: auto
# A number, cv for the best prediction of hidden entries, or any rule; auto chooses the rule.
n_factors: auto
# The most factors that a rule or cv may choose; null is the smaller of 8 and min(n, p)/2.
max_factors: null
# What is taken from each series: median, mean or none.
center: median
# What each series is divided by: none, sd or mad; auto chooses.
scale: auto
# Values over so many interquartile ranges from their series' median become gaps.
outliers: null
# The rotation of the factors: none, varimax or promax; auto chooses.
rotate: auto
# For a long panel, compare rows only within random blocks of this size, such as 256.
block_size: null
# Whether to write the covariance matrix too.
covariance: false
# Seeds the choice of hidden entries, and any function that takes rng.
seed: 0
# The folder for the results; null is reports/explore-FILE.
out: null
