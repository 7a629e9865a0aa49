"""What people read: tables for a terminal, plots, and report.html. No statistics."""
