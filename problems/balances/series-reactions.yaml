# The rate constants are equal at 350 K, in the middle of the window. The yield is 0/0 there, with the limit
# k1*t*exp(-k1*t).
name: A to B to C where the rate constants cross
source: The textbook solution for first-order reactions in series. The kinetics and the limits are ours.
variables:
  T: {bounds: [330, 370], unit: K, nominal: 350, deviation: 10}
  t: {bounds: [5, 60], unit: min, nominal: 20, deviation: 8}
definitions:
  k1: 0.05*exp(-6000*(1/T - 1/350))
  k2: 0.05*exp(-9000*(1/T - 1/350))
  yield: k1/(k2 - k1)*(exp(-k1*t) - exp(-k2*t))
constraints:
  enough_product: yield >= 0.32
  pure_product: 1 - exp(-k1*t) - yield <= 0.4
zero_over_zero: limit
expect:
  - run: volume --rtol 1e-3
    gives: {volume.guarantee: proven, volume: 738.17}
    rtol: 1e-3
  - run: check --point T=350,t=20 --point T=350,t=40
    gives: {points.0.feasible: true, points.0.psi: -0.04787944, points.1.feasible: false, points.1.psi: 0.1939942}
  - run: flex
    gives: {index: 0.3255007, chi: 0.5986304}
  - run: box
    gives: {box.T.max: 361.2531, box.t.min: 9.106959}
