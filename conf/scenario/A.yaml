# Table 1: independent errors.
model:
  rho: 0.0
  beta: 0.0
  J: 0
published: he_2022.csv
