name: Hock-Schittkowski 101, cost within 5% of the best
source: Hock and Schittkowski (1981), problem 101. The cost cap is ours. Box from SLSQP on the logarithms, where it is convex.
variables:
  x1: [0.1, 10]
  x2: [0.1, 10]
  x3: [0.1, 10]
  x4: [0.1, 10]
  x5: [0.1, 10]
  x6: [0.1, 10]
  x7: [0.01, 10]
constraints:
- 0.5*x1^0.5*x7/(x3*x6^2)+0.7*x1^3*x2*x6*x7^0.5/x3^2+0.2*x3*x6^(2/3)*x7^0.25/(x2*x4^0.5)<=1
- 1.3*x2*x6/(x1^0.5*x3*x5)+0.8*x3*x6^2/(x4*x5)+3.1*x2^0.5*x6^(1/3)/(x1*x4^2*x5)<=1
- 2*x1*x5*x7^(1/3)/(x3^1.5*x6)+0.1*x2*x5/(x3^0.5*x6*x7^0.5)+x2*x3^0.5*x5/x1+0.65*x3*x5*x7/(x2^2*x6)<=1
- 0.2*x2*x5^0.5*x7^(1/3)/(x1^2*x4)+0.3*x1^0.5*x2^2*x3*x4^(1/3)*x7^0.25/x5^(2/3)+0.4*x3*x5*x7^0.75/(x1^3*x2^2)+0.5*x4*x7^0.5/x3^2<=1
- 10*x1*x4^2*x7^(-0.25)/(x2*x6^3)+15*x3*x4/(x1*x2^2*x5*x7^0.5)+20*x2*x6/(x1^2*x4*x5^2)+25*x1^2*x2^2*x5^0.5*x7/(x3*x6^2)<=1900
expect:
- run: box
  gives:
    box.x1.min: 2.20286
    box.x1.max: 3.64575
    box.x2.min: 0.4851656
    box.x2.max: 0.7675086
    box.x3.min: 1.731754
    box.x3.max: 2.685334
    box.x4.min: 3.347112
    box.x4.max: 7.138131
    box.x5.min: 0.7920441
    box.x5.max: 1.305409
    box.x6.min: 1.006923
    box.x6.max: 1.87606
    box.x7.min: 0.01755116
    box.x7.max: 0.05524917
  rtol: 1.0e-05
