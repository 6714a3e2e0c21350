name: A disc moved around a circle
source: The numbers are ours.
variables:
  x: {bounds: [-2, 2], nominal: 1}
  y: [-2, 2]
controls:
  z: [0, 6.3]
constraints:
  near: (x - cos(z))^2 + (y - sin(z))^2 <= 0.09
