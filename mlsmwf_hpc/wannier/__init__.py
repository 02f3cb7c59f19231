"""From poles to localized functions and their real-space model."""
