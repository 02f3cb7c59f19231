"""How a run is carried out, whatever it computes: ranks, shared failures, checkpoints, signals, limits and the log."""
