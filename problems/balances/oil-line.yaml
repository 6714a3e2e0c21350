# A pump lifts oil through a long line. Which flows can it deliver, as the oil's viscosity changes?
# The friction factor jumps where the flow turns turbulent, so the region has a step along Re = 2300.
name: Oil line with two flow regimes and a pump curve
source: The laminar and Blasius friction factors. The line, the pump and the limits are made up.
parameters:
  D: {value: 0.05, unit: m}
  L: {value: 200, unit: m}
  lift: {value: 10, unit: m}
variables:
  Q: {bounds: [2, 18], unit: m3/h}
  nu: {bounds: [5, 80], unit: cSt}
definitions:
  friction(Re): if(Re < 2300, 64/Re, 0.316/Re^0.25)
  v: Q/3600/(pi*D^2/4)
  loss: friction(v*D/(nu*1e-6))*L/D*v^2/(2*9.81)
  pump_head: interp(Q, [0, 5, 10, 15, 20], [40, 38, 33, 25, 12])
constraints:
  head: lift + loss <= pump_head
expect:
  - run: volume --rtol 1e-3
    gives: {volume.guarantee: proven, volume: 667.64}
    rtol: 1e-3
  - run: check --point Q=6,nu=40 --point Q=14,nu=10
    gives: {points.0.psi: -18.139672, points.1.psi: 8.733661}
