"""Results as files and as tables in the terminal."""
