name: Keane's bump function above a level
source: Problem g02 of the CEC 2006 benchmark, in four variables. The level and the lower bounds are ours.
variables:
  a: [0.1, 10]
  b: [0.1, 10]
  c: [0.1, 10]
  d: [0.1, 10]
definitions:
  waves: cos(a)^4 + cos(b)^4 + cos(c)^4 + cos(d)^4 - 2*cos(a)^2*cos(b)^2*cos(c)^2*cos(d)^2
constraints:
  product: a*b*c*d >= 0.75
  total: a + b + c + d <= 30
  height: abs(waves/sqrt(a^2 + 2*b^2 + 3*c^2 + 4*d^2)) >= 0.15
