# The distance, from 0 to 1, between the estimated and the true loading space.
function: simstudy.metrics.errors:loading_error
title: AVE-FL
