"""Test problems."""

from .base import Example

EXAMPLES: tuple[Example, ...] = ()
