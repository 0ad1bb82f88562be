"""``python -m ecgflow``."""

from ecgflow.cli import main

if __name__ == "__main__":
    main()
