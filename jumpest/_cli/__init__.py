"""The command line. Installed scripts call `run` by this module's name."""

from jumpest._cli._commands import main, run

__all__ = ["main", "run"]
