# A starter problem. Try these on it, then make it your own:
#   rfeas check FILE --point x=1,y=1     rfeas volume FILE     rfeas plot FILE
#   rfeas flex FILE                      rfeas verify FILE
name: Half a disc

parameters:                 # fixed numbers; --set radius=1.5 overrides one
  radius: 2

variables:                  # the axes; their bounds are the window of study
  x:                        # 'x: [-3, 3]' is enough where there are only bounds
    bounds: [-3, 3]
    distribution: {type: normal, mean: 0, sd: 0.5}   # for 'rfeas probability'
  y:
    bounds: [-1, 3]
    nominal: 1              # the usual value, where 'rfeas flex' starts
    distribution: {type: normal, mean: 1, sd: 0.3}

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
