name: Tubular reactor with a narrow window
source: The numbers are ours.
variables:
  tau: [2, 20]
  c0: [0.5, 2]
  a: [0.4, 1.4]
  Tc: [280, 320]
controls:
  T: [320, 400]
definitions:
  k1: a*0.2*exp(6000*(1/350 - 1/T))
  k2: 0.01*exp(9500*(1/350 - 1/T))
  X: 1 - exp(-(k1 + k2)*tau)
  S: k1/(k1 + k2)
constraints:
  conversion: X >= 0.92
  selectivity: S >= 0.93
  output: c0*X*S/tau >= 0.1
  cooling: 300*c0*X/tau <= 1.1*(T - Tc)
