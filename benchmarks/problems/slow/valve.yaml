name: A valve that holds its pressure drop within a band
source: The numbers are ours.
variables:
  q: [5, 12]
  dP: [60, 300]
  rho: [0.9, 1.1]
controls:
  Cv: [0.35, 1.1]
constraints:
  band: abs(rho*q^2/Cv^2 - dP) <= 5
