name: Reactor with a recycle cooler
source: The numbers are ours.
variables:
  F0: {bounds: [40, 50], nominal: 45}
  T0: {bounds: [326, 340], nominal: 333}
  Tw1: {bounds: [294, 306], nominal: 300}
  k0: {bounds: [10, 14], nominal: 12}
  U: {bounds: [1400, 1850], nominal: 1635}
controls:
  T1: [340, 389]
  Fw: [1500, 6000]
definitions:
  V: 5.4
  cA0: 32.04
  k: k0*exp(-555.6/T1)
  Da: k*V*cA0/F0
  x: Da/(1 + Da)
  Q: 23260*F0*x - F0*167.4*(T1 - T0)
  Cw: 4.18*Fw
  Ch: 167.4*120
  N: U*8.5/Ch
  eps: 1 - exp(-(Cw/Ch)*(1 - exp(-N*Ch/Cw)))
  Qmax: eps*Ch*(T1 - Tw1)
  Tw2: Tw1 + Q/Cw
  T2: T1 - Q/Ch
constraints:
  conversion: x >= 0.9
  duty: Q <= Qmax
  water_out: Tw2 <= 330
  approach: T2 - Tw1 >= 11.1
  hot_end: T1 - Tw2 >= 11.1
