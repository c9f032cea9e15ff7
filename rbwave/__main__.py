"""``python -m rbwave``."""

from rbwave.cli.main import main

if __name__ == "__main__":
    main()
