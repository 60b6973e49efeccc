"""What a run of one scenario gives for debugging: its samples, a program that replays them, and a simpler failure."""
