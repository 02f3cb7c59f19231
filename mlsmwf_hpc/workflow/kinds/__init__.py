"""What differs between the kinds of source: reading the deck, and the self-consistency."""
