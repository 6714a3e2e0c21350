# A cooled reactor that may settle in any of its steady states, so each must be within limits.
# docs/guide-reactor.md works through it.
name: Exothermic CSTR with up to three steady states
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
expect:
  - run: volume --rtol 1e-3
    gives: {volume.guarantee: proven, volume: 254.2}
    rtol: 1.5e-3
  - run: check --point q=100,Tc=300
    gives: {feasible: false, points.0.psi: 32.72529, points.0.solutions: 3}
