"""Numerical tools that know nothing of batteries."""
