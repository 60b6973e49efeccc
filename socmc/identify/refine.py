"""The engine's tests import this name from here."""

from socmc.identify.fitting.problem import _tangents_at_once as _tangents_at_once
