name: Belleville spring
source: Coello (2000), after Siddall (1982), with the deflection taken as the height. Neither rfeas nor SCIP closes its box.
variables:
  t: [0.01, 6]
  h: [0.05, 0.5]
  Di: [5, 15]
  De: [5, 15]
definitions:
  K: De/Di
  c: 6/(3.14159265*log(K))
  al: c*((K-1)/K)^2
  be: c*((K-1)/log(K)-1)
  ga: c*(K-1)/2
  k: 1.2e8/(0.91*al*De^2)
constraints:
- k*h*(be*h/2+ga*t)<=200000
- k*h*t^3>=5400
- h>=0.2
- h+t<=2
- De<=12.01
- De>=Di
- h/(De-Di)<=0.3
