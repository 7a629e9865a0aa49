"""The models of what is recorded at a row, given the true state."""
