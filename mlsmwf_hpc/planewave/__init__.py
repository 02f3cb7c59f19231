"""Self-consistent moments from plane waves and norm-conserving pseudopotentials."""
