"""Finding the columns that tell claims apart, and passing over those that give the outcome away."""
