# A cooled reactor that can be steered to whichever steady state suits, so one of them within limits is enough.
name: Exothermic CSTR with some steady state in limits
source: Henson and Seborg (1997) give the reactor, and the steady state CA = 0.877253, T = 324.4754 at q = 100, Tc = 300. The limits are made up.
parameters: {V: 100, CAf: 1, Tf: 350, rho: 1000, Cp: 0.239, dH: 5e4, ER: 8750, k0: 7.2e10, UA: 5e4}
variables:
  q: {bounds: [50, 150], unit: L/min}
  Tc: {bounds: [285, 320], unit: K}
states:
  CA: [0, 1]
  T: [280, 480]
definitions:
  rate: k0*exp(-ER/T)*CA
equations:
  moles: q*(CAf - CA) = V*rate
  heat: q*rho*Cp*(Tf - T) + dH*V*rate + UA*(Tc - T) = 0
constraints:
  conversion: 100*(1 - CA/CAf) >= 45
  temperature: T <= 368
solutions: any
expect:
  - run: volume --rtol 1e-3
    gives: {volume.guarantee: proven, volume: 555.25}
    rtol: 1e-3
  - run: check --point q=100,Tc=300 --point q=100,Tc=290
    gives: {points.0.feasible: true, points.0.psi: -5.008171, points.1.feasible: false, points.1.psi: 40.19412}
