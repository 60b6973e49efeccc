"""Designing the observers' gains, before anything is traced."""
