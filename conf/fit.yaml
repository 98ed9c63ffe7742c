defaults:
  - reading
  - _self_

# The estimator: a name, file.py:function, or {function:NAME,PARAMETER:VALUE}.
estimator: rts
# A number, cv for the best prediction of hidden entries, or any rule; auto is the rule mker.
n_factors: auto
# The most factors that a rule or cv may choose; null is the smaller of 8 and min(n, p)/2.
max_factors: null
# What is taken from each series: median, mean or none.
center: median
# What each series is divided by: none, sd or mad.
scale: none
# Values over so many interquartile ranges from their series' median become gaps.
outliers: null
# The rotation of the factors: none, varimax or promax.
rotate: none
# For a long panel, compare rows only within random blocks of this size, such as 256.
block_size: null
# Whether to write the covariance matrix too.
covariance: false
# Seeds the choice of hidden entries, and any function that takes rng.
seed: 0
# The folder for the results; null is reports/fit-FILE.
out: null
