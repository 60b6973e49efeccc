"""Qualifying estimators over a battery's whole operating range."""

from socmc.qualify.envelope import Envelope
from socmc.qualify.run import over_envelope, qualify

__all__ = ["Envelope", "over_envelope", "qualify"]
