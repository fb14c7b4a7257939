"""Run the command line as ``python -m jumpest``."""

from jumpest._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
