# The distance, from 0 to 1, between the estimated and the true score space.
function: simstudy.metrics.errors:score_error
title: AVE-FS
