"""Builders of decks, models and files that several tests share. No test module imports another."""
