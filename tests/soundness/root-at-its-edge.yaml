# The root is exactly 0 at r = 1, so the point fails by 0.005, however steep the root is there.
variables: {r: [0, 1]}
constraints: ["(1 - r)^(1/7) >= 0.005"]
expect:
  - {run: "check --point r=1", gives: {feasible: false, points.0.psi: 0.005}}
