# The squared error of the common component, relative to its size.
function: simstudy.metrics.errors:cc_error
summary: median
title: MEE-CC
