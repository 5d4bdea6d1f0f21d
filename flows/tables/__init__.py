"""Tables in and out: one reader for every format, one writer, and what the commands do with them."""
