"""A study in the terminal: live while it runs, and as its status afterwards."""
