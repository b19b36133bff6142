"""`python -m harqsim`."""

from harqsim.cli import main

if __name__ == "__main__":
    main()
