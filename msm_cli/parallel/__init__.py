"""Running work on threads, processes or Dask, with checkpoints and named random streams. No statistics."""
