"""What a reader must be told of a study: what was run, and why its verdict may be doubted."""
