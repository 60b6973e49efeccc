"""The reference SOC of a measured log: a count of its charge, a count that is tied to anchors, or the BMS's own."""
