# The 360 s Dynamic Stress Test.
name: dst
c_rate: 1.0  # peak current over capacity, per hour
duration_s: null  # repeat or cut to this length; null is 3600 s unless final_soc is set
final_soc: null  # repeat until the nominal cell reaches this SOC
