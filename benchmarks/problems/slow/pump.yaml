name: Pump with an adjustable speed and a throttle
source: The numbers are ours.
variables:
  Q: [20, 80]
  Hs: [10, 40]
  k: [0.002, 0.006]
controls:
  N: [0.5, 1.1]
  v: [0.2, 1]
definitions:
  H: 70*N^2 - 0.004*Q^2
constraints:
  head: H >= Hs + k*Q^2 + 0.0005*Q^2/v^2
  excess: H <= Hs + k*Q^2 + 0.0005*Q^2/v^2 + 2
  power: Q*H/(0.8 - 0.00015*(Q/N - 55)^2) <= 3600
  minflow: Q >= 32*N
