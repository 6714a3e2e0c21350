# Each constraint fails with a chance that the distributions give in closed form.
parameters:
  n: {distribution: {type: normal, mean: 1, sd: 0.5}}
  m: {distribution: {type: normal, mean: 0, sd: 2}}
  l: {distribution: {type: lognormal, mu: 1, sigma: 0.5}}
  f: {distribution: {type: uniform, lower: 1, upper: 5}}
  t: {distribution: {type: triangular, lower: 0, mode: 1, upper: 5}}
variables:
  x: [0, 1]
correlations: [[n, m, 0.5]]
constraints:
  - n >= 1 and m >= 0
  - l <= exp(1.5)
  - f <= 4
  - t >= 1
