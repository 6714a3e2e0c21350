# Either pivot is 0 at one end of f, yet Ta = Tb = 350 always serves, with a margin of 30.
variables: {f: [0, 1]}
controls: {Ta: [300, 400], Tb: [300, 400]}
equations: ["f*Ta + (1-f)*Tb = 350"]
constraints: ["Ta <= 380", "Tb <= 380"]
expect:
  - {run: "check --point f=0", gives: {feasible: true, points.0.psi: -30}}
  - {run: flex, gives: {flexible: true, chi: -30}}
