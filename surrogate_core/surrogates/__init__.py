"""Models of a study's outputs: their kinds, their transforms, the one `fit`, and the posterior it gives."""
