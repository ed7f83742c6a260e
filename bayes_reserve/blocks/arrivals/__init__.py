"""Which claims are still to be reported: occurrence and delay, fitted together."""
