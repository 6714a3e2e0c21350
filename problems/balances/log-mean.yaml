# The two end differences are equal where Th + Tc = 180. That line runs through the region and the nominal point, so
# the answers depend on giving the log-mean its limit there.
name: Counter-current exchanger with a log-mean temperature difference
source: The textbook design equation Q = U A LMTD. The numbers and the limits are ours.
parameters: {Th_in: 150, Tc_in: 30, Ch: 10, U: 0.5}
variables:
  Th: {bounds: [50, 130], unit: degC, label: Hot outlet, nominal: 95, deviation: 15}
  Tc: {bounds: [50, 130], unit: degC, label: Cold outlet, nominal: 85, deviation: 15}
definitions:
  Q: Ch*(Th_in - Th)
  dT1: Th_in - Tc
  dT2: Th - Tc_in
  lmtd: (dT1 - dT2)/log(dT1/dT2)
constraints:
  area: Q/(U*lmtd) <= 25
  water: Q/(Tc - Tc_in) <= 20
  duty: Q >= 350
zero_over_zero: limit
expect:
  - run: volume --rtol 1e-3
    gives: {volume.guarantee: proven, volume: 2268.054}
    rtol: 1e-3
  - run: check --point Th=95,Tc=85 --point Th=70,Tc=110
    gives: {points.0.feasible: true, points.0.psi: -8.076923, points.1.feasible: false, points.1.psi: 15}
  - run: flex
    gives: {index: 0.7777778, chi: 150}
  - run: box
    gives: {box.Th.min: 73.85176, box.Th.max: 115}
