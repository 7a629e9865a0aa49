"""Averaging a prediction over what nobody recorded of a person: their frailty, or their class."""
