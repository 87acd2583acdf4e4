"""`python -m spdlearn` is the `spdlearn` command."""

from spdlearn.cli import main

if __name__ == "__main__":
    main()
