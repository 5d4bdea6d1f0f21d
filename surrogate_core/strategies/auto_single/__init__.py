"""`auto` for one objective: Bayesian optimisation with trust-region steps."""
