"""Fitting the circuit: finding a starting point, refining it by gradient, and choosing a model by cross-validation."""
