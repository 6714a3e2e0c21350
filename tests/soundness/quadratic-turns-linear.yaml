# Left of x = 0 the equation is b*y = 1, which adds an area of 0.9 to the quadratic's 1.9395.
variables: {x: [-1, 1], b: [-1, 1]}
states: {y: [0, 100]}
equations: ["max(x,0)*y^2 + b*y = 1"]
constraints: ["y <= 10"]
expect:
  - {run: volume, gives: {volume: 2.8395}, rtol: 1e-3}
  - {run: box, gives: {box.x.min: -1}}
  - {run: "check --point x=-0.5,b=0.5", gives: {feasible: true}}
