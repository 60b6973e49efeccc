"""The command's config imports this name from here."""

from socmc.identify.inputs.samples import SAME_TEMPERATURE_C as SAME_TEMPERATURE_C
