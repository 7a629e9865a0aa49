"""Many fits at once: sweeps over a spec's keys, and simulation studies."""
