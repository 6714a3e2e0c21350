# Lists, empty sections, and declared names that YAML or rfeas could take for something else.
format:
description: ~
parameters: {pi: 3, e: 5, NO: 7, on: 11, if: 13, sign: 17, peak: 19, cost: 23, inf: 29, time: 31}
variables: {x: [0, 4]}
controls:
states: {s: free, w: free}
definitions: {small: x <= 1}
equations:
  - s = 2*x
  - named: w = s + 1
constraints:
  - w <= pi + e + NO + on + if + sign + peak + cost + inf + time
  - middle: s >= 1
  - small
correlations: []
expect: null
