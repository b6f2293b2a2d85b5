"""`python -m waketrack`."""

from waketrack.cli.main import main

if __name__ == "__main__":
    main()
