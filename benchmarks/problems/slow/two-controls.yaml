name: Batch reactor with an adjustable time and temperature
source: The numbers are ours.
variables:
  a1: [0.5, 1.5]
  a2: [0.5, 1.5]
  c0: [0.85, 1.15]
controls:
  T: [320, 380]
  t: [10, 120]
definitions:
  k1: a1*4e7*exp(-60000/(8.314*T))
  k2: a2*2e9*exp(-80000/(8.314*T))
  B: c0*k1/(k2 - k1)*(exp(-k1*t) - exp(-k2*t))
constraints:
  product: B >= 0.8
  rate: B/(t + 30) >= 0.009
