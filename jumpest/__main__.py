"""Run the command line as ``python -m jumpest``."""

from jumpest._cli import run

if __name__ == "__main__":
    run()
