"""From a file of any shape to long rows. `long.Layout` has the points at which a layout acts; `choosing` picks one."""
