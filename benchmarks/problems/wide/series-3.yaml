name: series-3
source: A to B to C in three stirred tanks, each with its own temperature; the numbers are ours. Index from SCIP's best point, along the ray to the critical corner.
variables:
  F: [0.85, 1.15]
  c0: [0.95, 1.05]
  k: [0.9, 1.1]
  m: [0.85, 1.15]
  V0: [1.84, 2.16]
  V1: [1.84, 2.16]
  V2: [1.84, 2.16]
controls:
  T0: [320, 380]
  T1: [320, 380]
  T2: [320, 380]
definitions:
  r0: k*exp(6000*(1/350-1/T0))*V0/F
  s0: 0.04*m*exp(9000*(1/350-1/T0))*V0/F
  A0: c0/(1+r0)
  B0: (0+r0*A0)/(1+s0)
  r1: k*exp(6000*(1/350-1/T1))*V1/F
  s1: 0.04*m*exp(9000*(1/350-1/T1))*V1/F
  A1: A0/(1+r1)
  B1: (B0+r1*A1)/(1+s1)
  r2: k*exp(6000*(1/350-1/T2))*V2/F
  s2: 0.04*m*exp(9000*(1/350-1/T2))*V2/F
  A2: A1/(1+r2)
  B2: (B1+r2*A2)/(1+s2)
constraints:
- B2>=0.72
- A2<=0.07
expect:
- run: flex
  gives:
    index.lower: 1.283315
    index.upper: 1.283315
  rtol: 0.0001
  atol: 0
