# A starter problem. Try these on it, then make it your own:
#   rfeas check FILE --point x=1,y=1     rfeas volume FILE     rfeas plot FILE
#   rfeas flex FILE                      rfeas verify FILE
name: Half a disc

parameters:                 # fixed numbers; --set radius=1.5 overrides one
  radius: 2

variables:                  # the axes; their bounds are the window of study
  x: [-3, 3]                # short for {bounds: [-3, 3]}
  y:
    bounds: [-1, 3]
    nominal: 1              # the usual value, where 'rfeas flex' starts
    distribution: {type: normal, mean: 1, sd: 0.3}   # for 'rfeas probability'

definitions:                # named expressions
  distance_squared: x^2 + y^2

constraints:                # all must hold; use <=, >=, and, or, not
  inside: distance_squared <= radius^2
  above: y >= 0

expect:                     # what 'rfeas verify' checks
  - run: volume
    gives: {volume: 2*pi}   # half of pi * radius^2
    rtol: 1e-3
  - run: check --point x=1,y=1
    gives: {feasible: true, points.0.psi: -1}   # the larger of 1 + 1 - 4 and 0 - 1
