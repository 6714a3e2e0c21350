# The same as T >= 300. The exponential overflows from about T = 335.5.
variables: {T: [290, 400]}
constraints: ["exp(20*(T-300))/(1 + exp(20*(T-300))) >= 0.5"]
expect:
  - {run: flex, gives: {index: 0.81818182}}
  - {run: volume, gives: {volume: 100}, rtol: 1e-3}
  - {run: "check --point T=350", gives: {feasible: true}}
