"""The cell's capacity and open-circuit voltage (OCV), from a slow test or from long rests."""
