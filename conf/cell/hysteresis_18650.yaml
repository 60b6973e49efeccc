format_version: 1
name: hysteresis_18650
source: >-
  Paper D. It gives no OCV curve, so this one is a stand-in with its stated slopes (0.75 to 3 V) and top (4.2 V).
capacity_ah: 4.9302
cutoff_v: 2.5
ocv:
  polynomial: [3.0, 3.0, -4.5, 4.5, -2.25, 0.45]
r0_ohm: 0.005
rc:
  - r_ohm: 0.003
    c_f: 9000
hysteresis:
  magnitude_v: 0.0755
  rate_per_as: 0.00247
