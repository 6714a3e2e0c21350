# The logarithm is negative throughout, but floats round it to 0 from about x = 37.
variables: {x: {bounds: [1, 100], nominal: 2}}
constraints: ["1/log(1 - exp(-x)) <= 0"]
expect:
  - {run: flex, gives: {flexible: true, chi: -2.180192}}
