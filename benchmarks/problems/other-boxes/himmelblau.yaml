name: Himmelblau's problem, with a limit on its cost
source: The form of CEC2006 g04, written from memory. The limit on the cost is ours.
variables: {x1: [78, 102], x2: [33, 45], x3: [27, 45], x4: [27, 45], x5: [27, 45]}
constraints:
  u: 0 <= 85.334407 + 0.0056858*x2*x5 + 0.0006262*x1*x4 - 0.0022053*x3*x5 <= 92
  v: 90 <= 80.51249 + 0.0071317*x2*x5 + 0.0029955*x1*x2 + 0.0021813*x3^2 <= 110
  w: 20 <= 9.300961 + 0.0047026*x3*x5 + 0.0012547*x1*x3 + 0.0019085*x3*x4 <= 25
  cost: 5.3578547*x3^2 + 0.8356891*x1*x5 + 37.293239*x1 - 40792.141 <= -30000
