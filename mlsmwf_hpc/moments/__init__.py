"""From spectral moments to poles, weights and occupations."""
