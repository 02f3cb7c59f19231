"""Where moment matrices come from."""
