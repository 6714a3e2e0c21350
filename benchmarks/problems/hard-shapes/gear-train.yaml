name: Gear train within 0.001 of its ratio
source: The gear train of Sandgren (1990), with teeth counted as real numbers. The tolerance is ours.
variables:
  a: [12, 60]
  b: [12, 60]
  c: [12, 60]
  d: [12, 60]
constraints:
  ratio: (1/6.931 - a*b/(c*d))^2 <= 1e-6
