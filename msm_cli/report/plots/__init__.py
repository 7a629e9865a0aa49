"""The figures. canvas, lettering, panels, scales, curve_plot and dot_plot know how to draw; the rest know what."""
