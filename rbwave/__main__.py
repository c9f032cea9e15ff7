"""``python -m rbwave`` runs the command line."""

from rbwave.cli.main import main

if __name__ == "__main__":
    main()
