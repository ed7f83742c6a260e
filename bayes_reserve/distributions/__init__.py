"""Each family's log-density, draws and moments, side by side."""
