name: Stirred tank, A to B to C, with an adjustable temperature
source: The numbers are ours.
variables:
  tau: [20, 80]
  c0: [0.8, 1.2]
  a1: [0.7, 1.3]
  a2: [0.7, 1.3]
controls:
  T: [310, 390]
definitions:
  k1: a1*4e7*exp(-60000/(8.314*T))
  k2: a2*2e9*exp(-80000/(8.314*T))
  A: c0/(1 + k1*tau)
  B: k1*tau*A/(1 + k2*tau)
constraints:
  product: B >= 0.58
  waste: c0 - A - B <= 0.2
  feed_left: A <= 0.3
