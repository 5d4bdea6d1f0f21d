"""What every other package uses: array types, errors, limits and the reading of options."""
