"""A user's code runs in a child process, so that a call which crashes or hangs costs only itself.

The code then also meets the same surroundings with one worker, with many, and on Dask.
"""
