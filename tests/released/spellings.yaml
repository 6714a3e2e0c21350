# Every operator, function and pasted character.
parameters: {μ: 1, Réacteur: 10, 温度: 100}
variables: {x: [0, 1], y: [1, 4]}
constraints:
  arithmetic: +x + y - 1*x/4 <= 0
  carets: 2^3^2 <= 0
  stars: x**y <= 0
  negated_power: -y^2 <= 0
  negative_power: y^-2 <= 0
  numbers: 1. + .5 + 2E1 + 1e-1 + 1e+2 + 1e−2 + 010 <= 0
  roots: sqrt(y) + 10*exp(x) <= 0
  logarithms: log(y) + 10*ln(x) + 100*log10(y) + 1000*log2(y) <= 0
  circular: sin(x) + 10*cos(x) + 100*tan(x) <= 0
  inverse: asin(x) + 10*acos(x) + 100*atan(x) <= 0
  hyperbolic: sinh(x) + 10*cosh(x) + 100*tanh(x) <= 0
  kinks: abs(x - y) + 10*min(x, y, 1) + 100*max(x,y) <= 0
  any_case: SQRT(y) + Exp(x) + LOG(y) <= 0
  constants: pi + PI + π <= 0
  at_least: x >= y
  strict: x < y and y > 2
  rising: 0 <= x <= 2
  falling: 4 >= y >= 0
  logic: x >= 1 or y <= 5 and not x >= 4
  upper_case_logic: NOT (x >= 1 OR y <= 2) AND y <= 9
  pasted_at_most: x ≤ 1 and x ⩽ 2 and x ≦ 3
  pasted_at_least: y ≥ 1 and y ⩾ 2 and y ≧ 0
  pasted_minus: y − x – x ‐ x ‑ x <= 0
  pasted_times: y × y · y ⋅ y ∙ y ∗ x <= 0
  pasted_division: x ÷ y ∕ y <= 0
  superscripts: y² + x⁻¹ + y⁺³ + x¹⁰ <= 0
  pasted_spaces: x + y​ <= 0
  micro_sign: µ + Réacteur + 温度 <= 0
  quoted: '- x <= 0'
  folded: >-
    x
    - y <= 0
  continued: x +
    y <= 0  # a comment
