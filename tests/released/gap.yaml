# Two separate parts, a random parameter, a definition and a domain.
parameters:
  k: {distribution: {type: uniform, lower: 0, upper: 1}}
variables:
  x: [-2, 2]
definitions:
  root: sqrt(x + 3)
constraints:
  gap: abs(x) >= k
  rooted: root >= 0.5
