name: Wet granulator with an adjustable impeller speed
source: The numbers are ours.
variables:
  m: [5, 25]
  d: [40, 120]
  w: [0.1, 0.35]
  b: [1, 5]
controls:
  rpm: [100, 600]
definitions:
  size: d*(1 + 6*w^1.3*sqrt(b)*(rpm/300)^0.4)
  dens: 0.4 + 0.25*tanh(rpm*w/90) - 0.002*m
constraints:
  small: size <= 260
  large: size >= 150
  dense: dens >= 0.52
  torque: m*w*(rpm/300)^2 <= 7
