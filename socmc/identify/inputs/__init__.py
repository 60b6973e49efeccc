"""Reading the logs of a fit, screening them for faults, and putting them at an even time step with their SOC."""
