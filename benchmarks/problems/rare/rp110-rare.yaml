name: RP110, rarer
source: RP110 of the TNO challenge with its thresholds moved out to 6 and 7. Closed form.
variables:
  x1:
    bounds: [-8, 8]
    distribution: {type: normal, mean: 0, sd: 1}
  x2:
    bounds: [-8, 8]
    distribution: {type: normal, mean: 0, sd: 1}
constraints: [(x1<=5.5 and 1.05-0.1*x1>=0) or (x1>=5.5 and 6-x1>=0), (x2<=2 and 2.3-x2>=0) or (x2>=2 and 0.7-0.1*x2>=0)]
expect:
- run: probability
  gives:
    failure.lower: 9.8787e-10
    failure.upper: 9.8787e-10
  rtol: 0.02
  atol: 0
