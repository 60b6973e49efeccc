"""The scan, its metrics, and how it is spread over blocks, chunks and devices."""
