"""Tables, plots, HTML and the results folder. No statistics."""
