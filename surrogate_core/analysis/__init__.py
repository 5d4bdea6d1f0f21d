"""What fitted models say about a problem: their accuracy, sensitivities, and what more runs would bring."""
