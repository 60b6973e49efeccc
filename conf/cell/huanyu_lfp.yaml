format_version: 1
name: huanyu_lfp
source: >-
  Paper A, its LFP cell. The OCV is nearly flat in the middle, so SOC is weakly observable there.
capacity_ah: 5
cutoff_v: 2.0
ocv:
  polynomial: [3.151, 0.401, 4.14, -26.228, 57.835, -55.688, 19.808]
r0_ohm: 0.012
rc:
  - r_ohm: 0.017
    c_f: 6606
  - r_ohm: 0.008
    c_f: 46386
