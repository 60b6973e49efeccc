"""The circuit that is fitted: its structure, its free parameters and their bounds, and the prior on them."""
