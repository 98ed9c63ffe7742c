# Breitung and Eickmeier (2011), Tables 2, 3 and 5: tests for a break in the loadings.
model:
  function: breitung_eickmeier_2011.py:broken_loadings
sizes: null
cells:
  - {label: Table 2, N: [20, 50, 100, 150, 200], T: [50, 100, 150, 200]}
  - {label: Table 3, N: 50, b: [0.1, 0.2, 0.3, 0.5], T: [50, 100, 150, 200]}
  # The working paper of 2009 gives the factor the coefficient 0.8, and the journal 0.5.
  - {label: Table 5, N: 100, T: [100, 500, 1000], rho: [0.2, 0.5, 0.9, -0.2, -0.5], gamma: 0.8}

estimators: [breitung_eickmeier_2011.py:chow_tests]
metrics:
  - {output: LR, summary: share}
  - {output: LM, summary: share}
  - {output: W, summary: share}
  - {output: LMdyn, summary: share}
  - {output: HAC4, summary: share}
  - {output: HAC12, summary: share}
  - {output: HAC0_4, summary: share}
  - {output: HAC0_12, summary: share}

published: breitung_eickmeier_2011.csv
report:
  caption: Rejection rates at the 5% level, averaged over the series
  digits: 3
  split: [design]
  across: [T]
  figures: []
  names: {chow_tests: Chow tests}
