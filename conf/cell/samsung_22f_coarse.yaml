format_version: 1
name: samsung_22f_coarse
source: >-
  Paper C, Table 1 and the four OCV segments of Table 6, averaged where they meet (they jump by up to 4 mV).
capacity_ah: 2.2
cutoff_v: 2.75
ocv:
  soc: [0.0, 0.2, 0.4, 0.6, 1.0]
  voltage_v: [3.353, 3.5405, 3.617, 3.8171, 4.11]
r0_ohm: 0.0344
rc:
  - r_ohm: 0.0191
    c_f: 1513
  - r_ohm: 0.0077
    c_f: 15428
