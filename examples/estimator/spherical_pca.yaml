# Spherical PCA, computed in R.
function: in_r.py:spherical_pca
depends: [spherical.R]
