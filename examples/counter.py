"""A Coulomb counter in the form of the McMaster benchmark, for `method:python`."""


def count(X, z, capacity_ah=5.0, first_soc=0.9):
    current_a, voltage_v, temperature_c = X  # Discharge is negative.
    soc = first_soc if z is None else z
    return soc, soc + current_a / 3600 / capacity_ah
