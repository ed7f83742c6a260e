"""The model's components. Each reduces claims, states its likelihood and simulates."""
