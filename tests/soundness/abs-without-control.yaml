# The kink holds no control, so z stays affine. Some z serves where abs(x) >= 0.5, a length of 1.
variables: {x: [-1, 1]}
controls: {z: free}
constraints: ["z <= abs(x)", "z >= 0.5"]
expect:
  - {run: volume, gives: {volume: 1}, rtol: 1e-3}
