# Spherical PCA: the leading directions of the rows, each scaled to length 1.
spherical_loadings <- function(panel, n_factors) {
  signs <- panel / sqrt(rowSums(panel^2))
  sqrt(ncol(panel)) * svd(signs, nu = 0, nv = n_factors)$v
}

# Serve one panel after another. A request is a line "n p m", then a line of n * p numbers.
requests <- file("stdin", "r")
while (length(shape <- scan(requests, nlines = 1, quiet = TRUE))) {
  panel <- matrix(scan(requests, nlines = 1, quiet = TRUE), shape[1], shape[2], byrow = TRUE)
  cat(sprintf("%.17g", t(spherical_loadings(panel, shape[3]))), "\n")
  flush(stdout())
}
