name: Cooler with adjustable water flow
source: The numbers are ours.
variables:
  mh: [1.5, 3.5]
  Tin: [360, 400]
  UA: [6, 12]
controls:
  mc: [0.8, 5]
definitions:
  Ch: 2.2*mh
  Cc: 4.18*mc
  eps: 1/(1/(1 - exp(-UA/Ch)) + (Ch/Cc)/(1 - exp(-UA/Cc)) - Ch/UA)
  Q: eps*Ch*(Tin - 293)
constraints:
  cold_enough: Tin - Q/Ch <= 325
  no_wax: Tin - Q/Ch >= 315
  scaling: 293 + Q/Cc <= 322
