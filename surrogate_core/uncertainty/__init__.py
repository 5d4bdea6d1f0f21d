"""Uncertain inputs: statistics of the outputs, failure probabilities, and designs that survive scatter."""
