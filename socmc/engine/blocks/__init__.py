"""The one compiled program of a sweep, which steps blocks of scenarios."""
