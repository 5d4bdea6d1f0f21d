"""Points that need no model, and the gate that every proposal passes."""
