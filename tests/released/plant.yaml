# Feasible where x + y <= k + 1. A little of everything, so that every field of a result is filled.
name: Plant
parameters: {k: 1}
variables:
  x: {bounds: [0, 2], nominal: 0.5, distribution: {type: normal, mean: 0.5, sd: 0.5}}
  y: {bounds: [0, 2], nominal: 0.5, distribution: {type: normal, mean: 0.5, sd: 0.5}}
controls: {u: [0, 1]}
states: {s: free}
equations: {balance: s = x + y}
constraints: {top: s - u <= k, loose: x <= 5}
expect:
  - {run: volume, gives: {volume: 2}}
