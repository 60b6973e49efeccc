"""What is said of a run: its conditions, its caveats, its requirements and its answers."""
