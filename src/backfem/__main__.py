"""`python -m backfem`."""

from backfem.cli import main

if __name__ == "__main__":
    main()
