"""`python -m exactify` runs the demo."""

from ._demo import main

main()
