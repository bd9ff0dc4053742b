"""`python -m dgexp`."""

from dgexp.cli import main

if __name__ == "__main__":
    main()
