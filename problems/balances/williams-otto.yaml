# Which feed rates and temperatures give enough product and little waste? Six balances are solved together.
name: Williams-Otto reactor
source: The reactor of Williams and Otto (1960), on the constants usually credited to Forbes and Marlin (1996). The limits on xA and xG are customary in real-time optimisation, and the rest are made up.
parameters:
  FA: {value: 1.8275, unit: kg/s}
  W: {value: 2105.2, unit: kg}
variables:
  FB: {bounds: [4, 7], unit: kg/s, nominal: 5, deviation: 0.5}
  TR: {bounds: [70, 100], unit: degC, nominal: 81, deviation: 5}
states:
  xA: [0, 1]
  xB: [0, 1]
  xC: [0, 1]
  xE: [0, 1]
  xG: [0, 1]
  xP: [0, 1]
definitions:
  F: FA + FB
  r1: 1.6599e6*exp(-6666.7/(TR + 273.15))*xA*xB*W
  r2: 7.2117e8*exp(-8333.3/(TR + 273.15))*xB*xC*W
  r3: 2.6745e12*exp(-11111/(TR + 273.15))*xC*xP*W
equations:
  A: FA - F*xA - r1 = 0
  B: FB - F*xB - r1 - r2 = 0
  C: 2*r1 - 2*r2 - r3 - F*xC = 0
  E: 2*r2 - F*xE = 0
  G: 1.5*r3 - F*xG = 0
  P: r2 - 0.5*r3 - F*xP = 0
constraints:
  unreacted: xA <= 0.12
  waste: xG <= 0.08
  product: xP >= 0.095
expect:
  - run: volume --rtol 1e-3
    gives: {volume.guarantee: proven, volume: 28.6978}
    rtol: 1e-3
  - run: check --point FB=5,TR=81 --point FB=6,TR=95
    gives: {points.0.feasible: true, points.0.psi: -0.01086315, points.1.feasible: false, points.1.psi: 0.01205292}
  - run: flex
    gives: {index: 0.420438, chi: 0.111535}
  - run: box
    gives: {box.FB.min: 4.389358, box.TR.min: 73.9021, box.TR.max: 98.43295}
