name: Chemostat with adjustable dilution and temperature
source: The numbers are ours.
variables:
  Sf: [15, 30]
  mu0: [0.35, 0.6]
  Ks: [0.5, 2]
  kLa: [60, 140]
controls:
  D: [0.05, 0.3]
  T: [26, 38]
definitions:
  mu: mu0*exp(-((T - 34)/12)^2)
  S: Ks*D/(1.4*mu - D + 0.02)
  X: (Sf - S)*D/(2*D + 0.03*exp(0.09*(T - 30)))
constraints:
  productivity: D*X >= 1.9
  residual: S <= 1.1
  oxygen: 0.3*D*X <= kLa*0.0085*exp(-0.02*(T - 30))
  washout: D <= 0.8*mu
