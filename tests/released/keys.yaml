# yaml-language-server: $schema=problem.schema.json
---
format: 1
name: Every key
description: >-
  A description
  on two lines.
source: "A source: in quotes"
parameters:
  plain: 2
  third: 1/3
  full: {value: 2*pi, unit: rad, label: Full turn, latex: '\Theta_0', description: A parameter}
  valued: {value: 7, distribution: {type: Normal, mean: 1, sd: 0.5}}
  n: {distribution: {type: normal, mean: 1, sd: 0.5}}
  l: {distribution: {type: lognormal, mu: 0, sigma: 0.5}}
  f: {distribution: {type: uniform, lower: 1, upper: 5}}
  t: {distribution: {type: triangular, lower: 0, mode: 1, upper: 5}}
variables:
  a: &window [0, 10]
  b: &described
    bounds: *window
    nominal: 4
    deviation: 2
    unit: °C
    label: Temperature
    latex: T_r
    description: A variable
  c:
    <<: *described
    deviation: [1, 3]
    label: Outlet
    latex: T_o
    distribution: {type: normal, mean: 4, sd: 1}
  d:
    - -1e1
    - 010
controls:
  limited: [0, 1]
  above: [2, inf]
  below: [-.inf, 3]
  open: Free
  endless: {bounds: [−∞, +Infinity], unit: kW, label: Duty, latex: Q, description: A control}
states:
  s1: free
  s2: {bounds: [0, 100], unit: kg, label: Holdup, latex: M, description: A state}
  s3: {unit: m}
definitions:
  twice: 2*once
  once: a + plain
  hot: b >= 8
equations:
  first: s1 = twice
  second: s2 == s1 + b
  third_state: s3 + d = 0
constraints:
  numbers: a <= plain + third + full + valued
  means: a <= n + l + f + t
  normal_law: n <= 1.5
  cool: not hot
  held: s2 <= 50
  controlled: limited + above + below + open + endless <= 10
correlations:
  - [n, c, 0.4]
alpha: 1/2
expect:
  - run: flex --set limited=0,above=2,below=0,open=0,endless=0
    gives:
      flexible: no
      nominal.a: 5
      nominal.b: 4
      index: '>= 0.4 and < 0.5'
      limiting: [means]
      shape: box
      center: null
  - run: check --point 1,4,4,-3 --set limited=0,above=2,below=0,open=0,endless=0
    gives: {feasible: true, points.0.states.s1: 6.05, points.0.states.s2: 10, points.0.states.s3: 2*1.5}
    rtol: 1e-2
  - run: check --point 1,4,4,-3
    gives: {points.0.constraints.held: -40.4, points.0.constraints.cool: '≤ -4', feasible: yes}
    atol: 0.5
