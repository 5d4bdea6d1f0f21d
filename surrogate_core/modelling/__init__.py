"""What the strategies for accurate models share, and the metamodels that only they use."""
