"""`python -m labsim` is the `labsim` command."""

from labsim.cli.app import main

if __name__ == "__main__":
    main()
