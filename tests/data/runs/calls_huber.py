"""A plugin whose numbers change with a built-in's. Its key covers this text: leave it as it is."""

import simstudy


def wrapped(panel, n_factors):
    return simstudy.huber_regression(panel, n_factors)
