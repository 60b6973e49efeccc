# The first fit of a123_26650, kept so that earlier results can be reproduced. It keeps its name, which runs record.
format_version: 2
name: a123_26650
source: Fitted to data of Aloisio Kawakita de Souza, University of Colorado Colorado Springs, doi:10.17632/p8kf893yv3.1
  (CC BY 4.0), by python -m experiments.real_cells.run --ship
capacity_ah: 2.5776
cutoff_v: 2.0
charge_efficiency: 1.0
ocv:
  soc: [0.0, 0.01, 0.015, 0.02, 0.035, 0.0475, 0.07, 0.08, 0.0875, 0.1, 0.155, 0.2, 0.2475, 0.3, 0.4, 0.5, 0.6, 0.655,
    0.7, 0.745, 0.8, 0.9, 0.945, 0.9675, 0.98, 0.985, 0.99, 1.0]
  voltage_v: [2.36626, 2.71731, 2.79401, 2.86124, 2.97254, 3.0394, 3.12264, 3.14869, 3.16237, 3.16885, 3.18174, 3.20737,
    3.23045, 3.25178, 3.28041, 3.2902, 3.2918, 3.2944, 3.29863, 3.31488, 3.32652, 3.32913, 3.33496, 3.33728, 3.34231,
    3.35112, 3.36043, 3.54137]
r0_ohm:
  soc: [0.2, 0.3, 0.45, 0.6, 0.8, 1.0]
  values: [0.009923, 0.009839, 0.009666, 0.009474, 0.009321, 0.009264]
rc:
- r_ohm:
    soc: [0.2, 0.3, 0.45, 0.6, 0.8, 1.0]
    values: [0.00309, 0.002518, 0.001965, 0.001589, 0.001461, 0.001414]
  c_f:
    soc: [0.2, 0.3, 0.45, 0.6, 0.8, 1.0]
    values: [670.6, 831.9, 1084.0, 1363.0, 1490.0, 1533.0]
- r_ohm:
    soc: [0.2, 0.3, 0.45, 0.6, 0.8, 1.0]
    values: [0.01055, 0.00982, 0.008955, 0.008082, 0.009171, 0.01025]
  c_f:
    soc: [0.2, 0.3, 0.45, 0.6, 0.8, 1.0]
    values: [1913.0, 2070.0, 2293.0, 2567.0, 2269.0, 2025.0]
- r_ohm:
    soc: [0.2, 0.3, 0.45, 0.6, 0.8, 1.0]
    values: [0.04993, 0.03626, 0.03048, 0.02378, 0.03461, 0.008493]
  c_f:
    soc: [0.2, 0.3, 0.45, 0.6, 0.8, 1.0]
    values: [4818.0, 6647.0, 7932.0, 10200.0, 7015.0, 28560.0]
hysteresis: {magnitude_v: 0.08279, rate_per_as: 0.0005307}
model_error: {rms_v: 0.0035, time_s: 28.5}
uncertainty: {r0_scale: 0.0038, r1_scale: 0.043, c1_scale: 0.034, r2_scale: 0.04, c2_scale: 0.034, r3_scale: 0.1, c3_scale: 0.1,
  ocv_offset_v: 0.00028, hysteresis_scale: 0.016, hysteresis_rate_scale: 0.16}
