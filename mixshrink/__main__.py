"""`python -m mixshrink`."""

from mixshrink.cli import main

if __name__ == "__main__":
    main()
