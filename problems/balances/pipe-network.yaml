# Which demands can two loops of pipe supply? The cross pipe's flow, q12, reverses within the region.
name: Two-loop water network
source: A network of the kind that Cross (1936) solved, with head loss quadratic in the flow. The pipes and the limits are made up.
parameters: {H0: 60, d3: 30, r01: 0.004, r02: 0.007, r12: 0.02, r13: 0.015, r23: 0.01}
variables:
  d1: {bounds: [0, 80], unit: L/s, nominal: 35, deviation: 15}
  d2: {bounds: [0, 80], unit: L/s, nominal: 25, deviation: 15}
states:
  q01: [-200, 200]
  q02: [-200, 200]
  q12: [-200, 200]
  q13: [-200, 200]
  q23: [-200, 200]
  H1: [-30, 60]
  H2: [-30, 60]
  H3: [-30, 60]
equations:
  node1: q01 = d1 + q12 + q13
  node2: q02 + q12 = d2 + q23
  node3: q13 + q23 = d3
  pipe01: H0 - H1 = r01*q01*abs(q01)
  pipe02: H0 - H2 = r02*q02*abs(q02)
  pipe12: H1 - H2 = r12*q12*abs(q12)
  pipe13: H1 - H3 = r13*q13*abs(q13)
  pipe23: H2 - H3 = r23*q23*abs(q23)
constraints:
  pressure: H3 >= 35
  cross_flow: -12 <= q12 <= 12
expect:
  - run: volume --rtol 1e-3
    gives: {volume.guarantee: proven, volume: 3001.55}
    rtol: 1e-3
  - run: check --point d1=35,d2=25 --point d1=75,d2=5
    gives: {points.0.feasible: true, points.0.psi: -9.524899, points.1.feasible: false, points.1.psi: 3.218847}
  - run: flex
    gives: {index: 1.069675, chi: 24.94737}
  - run: box
    gives: {box.d1.max: 79.45245, box.d2.max: 57.10754}
