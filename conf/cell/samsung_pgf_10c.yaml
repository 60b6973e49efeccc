format_version: 3
name: samsung_pgf_10c
source: >-
  Paper A, its Samsung cell at 10 degrees C.
capacity_ah: 5
cutoff_v: 2.75
measured_at_c: 10
ocv:
  polynomial: [3.416, 4.074, -20.328, 49.8, -61.0, 36.91, -8.7]
r0_ohm: 0.126
rc:
  - r_ohm: 0.063
    c_f: 3964
  - r_ohm: 0.006
    c_f: 30480
