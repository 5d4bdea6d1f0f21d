"""The parts of the strategies for one objective."""
