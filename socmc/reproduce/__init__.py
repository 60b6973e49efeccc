"""Running a stored run again from its folder alone, and comparing the results."""
