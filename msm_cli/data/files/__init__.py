"""From the bytes of a file to a table: a module for each format that is not text."""
