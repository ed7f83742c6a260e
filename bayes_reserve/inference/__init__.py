"""Models, recipes, sampling, diagnostics and saved fits."""
