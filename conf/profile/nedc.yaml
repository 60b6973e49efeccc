# The New European Driving Cycle through the road-load model.
name: nedc
c_rate: 1.0  # peak current over capacity, per hour
duration_s: null  # repeat or cut to this length; null is 3600 s unless final_soc is set
final_soc: null  # repeat until the nominal cell reaches this SOC
mass_kg: 1600.0  # vehicle with its load
drag_area_m2: 0.65  # drag coefficient times frontal area
rolling_resistance: 0.01  # force over weight
drivetrain_efficiency: 0.9  # between battery and wheels, each way
regen_fraction: 0.6  # share of braking done by the motor
auxiliary_w: 300.0  # drawn at all times
