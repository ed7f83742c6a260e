"""``python -m bayes_reserve``."""

from bayes_reserve.cli import main

main()
