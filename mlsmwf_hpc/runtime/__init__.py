"""Ranks, failures, checkpoints and the log."""
