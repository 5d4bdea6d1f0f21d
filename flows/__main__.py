"""`python -m surrogate_flows` is the `surrogate` command."""

from .cli import main

if __name__ == "__main__":
    main()
