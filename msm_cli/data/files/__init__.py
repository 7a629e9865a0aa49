"""From the bytes of a file to a table. Start at `opening.open_table`. Nothing here knows of a spec."""
