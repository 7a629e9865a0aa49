"""From a data file to a checked Panel. `steps.py` lists the steps in order."""
