name: Cooled reactor with a counter-current exchanger
source: The numbers are ours.
variables:
  F: [0.8, 1.3]
  c0: [1.7, 2.3]
  T0: [325, 345]
  Tw: [285, 305]
  UA: [5, 9]
controls:
  T: [335, 385]
definitions:
  k1: 3e8*exp(-7500/T)
  k2: 4e10*exp(-10400/T)
  tau: 15/F
  A: c0/(1 + k1*tau)
  B: k1*tau*A/(1 + k2*tau)
  heat: F*(110*(c0 - A) + 60*(c0 - A - B)) - 4*F*(T - T0)
  N: UA/3
  effectiveness: (1 - exp(-0.6*N))/(1 - 0.4*exp(-0.6*N))
  cooling: 3*effectiveness*(T - Tw)
constraints:
  conversion: A <= 0.27*c0
  purity: B >= 0.8*(c0 - A)
  cooled: heat <= cooling
  no_heating: heat >= 0
  output: F*B >= 1.1
