"""Development blocks that are Markov chains: hazards, and claim states."""
