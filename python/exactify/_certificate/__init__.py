"""True statements about f, from the declared accuracy of its oracle."""

from .certify import Certificate, certify

# Pickles name `Certificate` in this package.
__all__ = ["Certificate", "certify"]
