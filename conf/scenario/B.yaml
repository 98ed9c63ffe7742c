# Table 2: serially and cross-sectionally correlated errors.
model:
  rho: 0.5
  beta: 0.2
  J: auto
published: he_2022.csv
