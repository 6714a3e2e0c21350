# Which temperatures and pressures strip the light ends from a feed of ethane to heptane?
# Outside the two-phase region the vapour fraction has no value from 0 to 1, so those points are infeasible.
name: Isothermal flash of six alkanes
source: The Rachford-Rice equation (1952) and Wilson's K-values, on critical constants from handbooks. The feed and the limits are made up.
parameters: {z2: 0.1, z3: 0.2, z4: 0.25, z5: 0.2, z6: 0.15, z7: 0.1}
variables:
  T: {bounds: [310, 400], unit: K, nominal: 345, deviation: 10}
  P: {bounds: [3, 15], unit: bar, nominal: 7, deviation: 1.5}
states:
  V: {bounds: [0, 1], label: Vapour fraction}
definitions:
  K2: 48.72/P*exp(5.373*1.100*(1 - 305.3/T))
  K3: 42.48/P*exp(5.373*1.152*(1 - 369.8/T))
  K4: 37.96/P*exp(5.373*1.200*(1 - 425.1/T))
  K5: 33.70/P*exp(5.373*1.252*(1 - 469.7/T))
  K6: 30.25/P*exp(5.373*1.301*(1 - 507.6/T))
  K7: 27.40/P*exp(5.373*1.350*(1 - 540.2/T))
  x2: z2/(1 + V*(K2 - 1))
  x3: z3/(1 + V*(K3 - 1))
  x4: z4/(1 + V*(K4 - 1))
  x5: z5/(1 + V*(K5 - 1))
  x6: z6/(1 + V*(K6 - 1))
  x7: z7/(1 + V*(K7 - 1))
equations:
  rachford_rice: (K2 - 1)*x2 + (K3 - 1)*x3 + (K4 - 1)*x4 + (K5 - 1)*x5 + (K6 - 1)*x6 + (K7 - 1)*x7 = 0
constraints:
  light_ends: x2 + x3 <= 0.15
  heavy_carryover: K6*x6 + K7*x7 <= 0.06
  liquid_yield: V <= 0.55
expect:
  - run: volume --rtol 1e-3
    gives: {volume.guarantee: proven, volume: 178.557}
    rtol: 1e-3
  - run: check --point T=345,P=7 --point T=360,P=6 --point T=320,P=14
    gives: {points.0.feasible: true, points.0.psi: -0.01175092, points.1.feasible: false, points.1.psi: 0.1416604, points.2.feasible: false, points.2.psi: null}
  - run: flex
    gives: {flexible: false, index: 0.2774996}
  - run: box
    gives: {box.T.max: 381.1732}
