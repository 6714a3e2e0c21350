name: Stirred tank, A to B to C, with a recycle that speeds the loss
source: The numbers are ours.
variables:
  T: [330, 390]
  tau: [10, 120]
  c0: [0.8, 1.5]
  R: [0, 1]
definitions:
  k1: 4e7*exp(-7200/T)
  k2: 2e9*exp(-9600/T)*(1 + R)
  A: c0/(1 + k1*tau)
  B: k1*tau*A/(1 + k2*tau)
constraints:
  selective: B >= 0.6*c0
  feed_left: A <= 0.3
  throughput: c0*T/tau >= 6 - R
