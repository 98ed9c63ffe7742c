# The keys of `simstudy merge`.

# The folder of the merged run. It must be given.
out: null
