"""The verdict on a study of several situations: a matrix, and where each failure lies."""
