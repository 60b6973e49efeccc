# Hybrid pulse power characterisation: a pair of pulses at each SOC level.
name: hppc
c_rate: 1.0  # peak current over capacity, per hour
duration_s: null  # repeat or cut to this length; null is 3600 s unless final_soc is set
final_soc: null  # repeat until the nominal cell reaches this SOC
pulse_s: 10.0  # length of the discharge pulse and of the charge pulse
gap_s: 40.0  # rest after each pulse
regen_ratio: 0.75  # charge pulse over discharge pulse
soc_step: 0.1  # SOC between levels
discharge_ratio: 1.0  # current between levels over the discharge pulse
rest_s: 600.0  # rest at each new level
