"""The engine's half for estimators in C or Python, which run between two compiled programs."""
