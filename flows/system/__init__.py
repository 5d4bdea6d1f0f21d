"""The machine: its processes, terminal, text encodings and home folder, and the error that ends a study."""
