name: Flash drum with adjustable temperature
source: The numbers are ours.
variables:
  z: [0.35, 0.65]
  P: [0.9, 1.6]
  F: [80, 130]
controls:
  T: [350, 400]
definitions:
  K1: exp(9.28 - 2788.5/(T - 52.4))/P
  K2: exp(9.39 - 3096.5/(T - 53.7))/P
  x: (1 - K2)/(K1 - K2)
  y: K1*x
  V: F*(z - x)/(y - x)
constraints:
  purity: y >= 0.6
  recovery: V*y >= 0.35*F*z
  duty: 31*V + 0.15*F*(T - 330) <= 2700
  liquid: V <= 0.9*F
