# The keys of `simstudy verify`.

# The time to spend. The fits that are compared are spread over the cells and methods.
seconds: 60
# Whether to compare every stored fit, however long that takes.
all: false
# Which of the run's studies to verify, counted from 0; null is the latest.
study: null
