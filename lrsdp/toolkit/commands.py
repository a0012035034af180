"""A subcommand with the usual options, report and exit codes. This imports nothing numerical."""

from .._cli.options import add_command, add_solver_options
from .._cli.running import finish, note, run_solver

__all__ = ["add_command", "add_solver_options", "finish", "note", "run_solver"]
