name: pumps-6
source: Three variable-speed pumps in parallel; the numbers are ours. SCIP gives 0.770069 along the ray to the critical corner. The speeds make up exactly for the pumps' heads, and the proof stops 1% short.
variables:
  D: [127.5, 172.5]
  H: [25.5, 34.5]
  K: [0.0005, 0.0007]
  h0: [55.1, 60.9]
  e0: [0.665, 0.735]
  h1: [63.65, 70.35]
  e1: [0.7505, 0.8295]
  h2: [57.0, 63.0]
  e2: [0.6745, 0.7455]
controls:
  n0: [0.6, 1.1]
  q0: [10, 90]
  n1: [0.6, 1.1]
  q1: [10, 90]
  n2: [0.6, 1.1]
  q2: [10, 90]
constraints:
- h0*n0^2-3.1e-3*q0^2>=H+K*(q0+q1+q2)^2
- h1*n1^2-5.2e-3*q1^2>=H+K*(q0+q1+q2)^2
- h2*n2^2-4.2e-3*q2^2>=H+K*(q0+q1+q2)^2
- q0+q1+q2>=D
- h0*n0^2*q0/e0+h1*n1^2*q1/e1+h2*n2^2*q2/e2<=15500
