"""YAML to a validated, frozen Spec, with errors that point at the line. Start at `load.py`."""
