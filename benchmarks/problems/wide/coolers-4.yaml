name: coolers-4
source: Cooling water shared among four exchangers; the numbers are ours. Index from SCIP, along the ray to the critical corner.
variables:
  Tw: [20, 30]
  W: [19.8, 24.2]
  T0: [87.42, 98.58]
  F0: [2.288, 2.912]
  U0: [6.63, 8.97]
  T1: [101.52, 114.48]
  F1: [2.2, 2.8]
  U1: [7.14, 9.66]
  T2: [113.74, 128.26]
  F2: [3.344, 4.256]
  U2: [7.31, 9.89]
  T3: [102.46, 115.54]
  F3: [2.376, 3.024]
  U3: [5.525, 7.475]
controls:
  w0: [1, 12]
  w1: [1, 12]
  w2: [1, 12]
  w3: [1, 12]
definitions:
  Q0: (T0-Tw)/(1/(U0*(w0/5)^0.4)+0.5/F0+0.5/w0)
  Q1: (T1-Tw)/(1/(U1*(w1/5)^0.4)+0.5/F1+0.5/w1)
  Q2: (T2-Tw)/(1/(U2*(w2/5)^0.4)+0.5/F2+0.5/w2)
  Q3: (T3-Tw)/(1/(U3*(w3/5)^0.4)+0.5/F3+0.5/w3)
constraints:
- T0-Q0/F0<=55
- Tw+Q0/w0<=80
- T1-Q1/F1<=55
- Tw+Q1/w1<=80
- T2-Q2/F2<=55
- Tw+Q2/w2<=80
- T3-Q3/F3<=55
- Tw+Q3/w3<=80
- w0+w1+w2+w3<=W
expect:
- run: flex
  gives:
    index.lower: 1.127131
    index.upper: 1.127131
  rtol: 0.0001
  atol: 0
