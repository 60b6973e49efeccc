"""A plant that goes through steps or sleeps, so that each scenario has its own clock."""
