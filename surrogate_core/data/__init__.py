"""A study's rows, and what follows from them without a model."""
