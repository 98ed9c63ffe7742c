backend: dask
# The address of the Dask scheduler, as in tcp://HOST:8786.
address: null
# The seconds to wait for the Dask scheduler, and then for a first worker.
timeout: 5
