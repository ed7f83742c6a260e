"""From posterior draws to future payments, and from those to reserves."""
