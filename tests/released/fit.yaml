format: 1
name: 'runs'
description: Polynomials fitted to 11 runs. The limits are held against the fitted means.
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

  # Impurity: degree 1, R² 0.9993, Q² 0.9992, residual standard error 0.025
  Impurity: >-
    2
    + 1*Temp_coded
    + 0.5*Time_coded

constraints:
  Yield_spec: 'Yield >= 80'
  Impurity_spec: '1 <= Impurity <= 3'
