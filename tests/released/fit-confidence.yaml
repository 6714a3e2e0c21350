format: 1
name: 'runs'
description: Polynomials fitted to 11 runs. The limits are held against one-sided 90% prediction bounds.
source: 'runs.csv'

# The bounds are the range of the runs. Where there are no runs nearby, the models extrapolate.
variables:
  Temp: {bounds: [60, 80], unit: '°C'}
  Time: {bounds: [20, 40], unit: 'min'}

definitions:
  # The inputs, centred and scaled to run from -1 to 1
  Temp_coded: (Temp - 70) / 10
  Time_coded: (Time - 30) / 10

  # Yield (%): degree 2, R² 0.9976, Q² 0.9956, residual standard error 0.3162
  Yield: >-
    85
    + 2.0000000000000004*Temp_coded
    + 1.0000000000000002*Time_coded
    + 1*Temp_coded*Time_coded
    - 5.999999999999999*Temp_coded^2
    - 4*Time_coded^2

  # The variance of a fitted mean of degree 2, relative to that of one run
  leverage: >-
    (0.30151134457776363)^2
    + (0.4082482904638631*Temp_coded)^2
    + (0.4082482904638631*Time_coded)^2
    + (0.5*Temp_coded*Time_coded)^2
    + (-0.3302891295379082 + 0.6055300708194983*Temp_coded^2)^2
    + (-0.2513123449750173 - 0.16754156331667816*Temp_coded^2 + 0.6282808624375432*Time_coded^2)^2

  # Student's t for 5 degrees of freedom, times the residual standard error
  Yield_margin: 1.4758840488244815 * 0.316227766016838 * sqrt(1 + leverage)
  Yield_lower: Yield - Yield_margin
  Yield_upper: Yield + Yield_margin

constraints:
  Yield_spec: 'Yield_lower >= 80'  # Yield >= 80
