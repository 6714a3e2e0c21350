# Can the base flow keep an effluent neutral as its acid and buffer flows change? With little buffer, the pH is very steep.
name: pH neutralisation with an adjustable base flow
source: After the reaction invariants of Hall and Seborg (1989) and Henson and Seborg (1994); the constants were not compared with those papers. The limits are made up.
parameters: {pK1: 6.35, pK2: 10.25}
variables:
  q1: {bounds: [12, 22], unit: mL/s, label: Acid flow, nominal: 16.6, deviation: 3}
  q2: {bounds: [0.05, 1.5], unit: mL/s, label: Buffer flow, nominal: 0.55, deviation: 0.4}
controls:
  q3: {bounds: [14, 17], unit: mL/s, label: Base flow}
states:
  pH: [0, 14]
definitions:
  q: q1 + q2 + q3
  Wa: (0.003*q1 - 0.03*q2 - 0.00305*q3)/q
  Wb: (0.03*q2 + 0.00005*q3)/q
equations:
  charge: Wa + 10^(pH - 14) - 10^(-pH) + Wb*(1 + 2*10^(pH - pK2))/(1 + 10^(pK1 - pH) + 10^(pH - pK2)) = 0
constraints:
  discharge: 6.5 <= pH <= 7.5
expect:
  - run: volume --rtol 1e-3
    gives: {volume.guarantee: proven, volume: 8.22536}
    rtol: 1e-3
  - run: check --point q1=16.6,q2=0.55 --point q1=18,q2=0.4 --point q1=20,q2=0.2
    gives: {points.0.feasible: true, points.0.psi: -0.5, points.1.feasible: true, points.1.psi: -0.3657881, points.2.feasible: false, points.2.psi: 2.272141}
  - run: flex
    gives: {index: 0.601135, chi: 3.010581}
  - run: box
    gives: {box.q1.min: 14.04452}
