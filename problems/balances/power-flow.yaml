# Which loads can a small grid carry? Voltages are bounded below by 0.7, which rules out the collapsed states.
name: AC power flow on three buses
source: After the three-bus network in Saadat's Power System Analysis; the data were not compared with the book. The limits are made up.
parameters: {V1: 1.05, g12: 10, b12: 20, g13: 10, b13: 30, g23: 16, b23: 32}
variables:
  P2: {bounds: [0, 6], unit: pu, nominal: 2.566, deviation: 1}
  P3: {bounds: [0, 6], unit: pu, nominal: 1.386, deviation: 1}
states:
  V2: [0.7, 1.2]
  V3: [0.7, 1.2]
  a2: [-0.6, 0.6]
  a3: [-0.6, 0.6]
definitions:
  Q2: P2*1.102/2.566
  Q3: P3*0.452/1.386
  P13: g13*V1^2 - V1*V3*(g13*cos(a3) + b13*sin(a3))
equations:
  real2: (g12 + g23)*V2^2 - V2*V1*(g12*cos(a2) - b12*sin(a2)) - V2*V3*(g23*cos(a2 - a3) - b23*sin(a2 - a3)) + P2 = 0
  real3: (g13 + g23)*V3^2 - V3*V1*(g13*cos(a3) - b13*sin(a3)) - V3*V2*(g23*cos(a3 - a2) - b23*sin(a3 - a2)) + P3 = 0
  reactive2: (b12 + b23)*V2^2 - V2*V1*(g12*sin(a2) + b12*cos(a2)) - V2*V3*(g23*sin(a2 - a3) + b23*cos(a2 - a3)) + Q2 = 0
  reactive3: (b13 + b23)*V3^2 - V3*V1*(g13*sin(a3) + b13*cos(a3)) - V3*V2*(g23*sin(a3 - a2) + b23*cos(a3 - a2)) + Q3 = 0
constraints:
  voltage2: V2 >= 0.95
  voltage3: V3 >= 0.95
  line13: P13 <= 3.2
expect:
  - run: volume --rtol 1e-3
    gives: {volume.guarantee: proven, volume: 12.947}
    rtol: 1e-3
  - run: check --point P2=2.566,P3=1.386 --point P2=5,P3=0.5
    gives: {points.0.feasible: true, points.0.psi: -0.03183502, points.1.feasible: false, points.1.psi: 0.02074514}
  - run: flex
    gives: {index: 0.892111, chi: 4.301594}
  - run: box
    gives: {box.P2.max: 4.437366, box.P3.max: 4.487679}
