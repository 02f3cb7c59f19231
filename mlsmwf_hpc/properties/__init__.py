"""What is computed from a model. Each module here is one key of the deck's `properties`, and is found by itself."""
