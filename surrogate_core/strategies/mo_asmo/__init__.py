"""MO-ASMO (Lee, Corman, Ewoldt and Allison 2017), and the sampling methods that only it uses."""
