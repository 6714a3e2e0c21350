# eta = 0.05*asinh(i/2e-9), which reaches -1.2 at i = -2e-9*sinh(24). The inverse must not cancel.
variables: {i: [-1, -0.1]}
states: {eta: free}
equations: ["i = 2e-9*sinh(eta/0.05)"]
constraints: ["eta >= -1.2"]
expect:
  - {run: flex, gives: {flexible: true, index: 57.642494}}
  - {run: volume, gives: {volume: 0.9}, rtol: 1e-3}
  - {run: "check --point i=-0.5", gives: {feasible: true}}
