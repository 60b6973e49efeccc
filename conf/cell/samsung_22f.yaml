format_version: 1
name: samsung_22f
source: >-
  Paper C, Table 1 and the ten OCV segments of Table 7, averaged where they meet.
capacity_ah: 2.2
cutoff_v: 2.75
ocv:
  soc: [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
  voltage_v: [3.352, 3.449, 3.54, 3.578, 3.619, 3.709, 3.823, 3.886, 3.957, 4.025, 4.122]
r0_ohm: 0.0344
rc:
  - r_ohm: 0.0191
    c_f: 1513
  - r_ohm: 0.0077
    c_f: 15428
