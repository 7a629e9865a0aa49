"""The distributions of measurements, given the true state."""
