"""The benchmarks' problems: `single` has those with one objective, `fronts` several, and `responses` none."""
