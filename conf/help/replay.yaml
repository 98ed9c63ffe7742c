# The keys that `simstudy replay` takes besides the parameters that pick a cell.

# The number of the replication, counted from 0.
replication: 0
# The label of the method to call; null calls each of them.
estimator: null
# A .csv or .npy file for the panel, or a .npz file for all of the model's values.
save: null
# Which of the run's studies to replay, counted from 0; null is the latest.
study: null
