"""YAML with positions to a validated, frozen Spec; expressions."""
