"""Picks the command, and turns every error that a user can act on into one line and exit 2."""

import argparse
import ast
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from lidartag_ros.core.errors import LidartagError

BAD_INPUT = 2
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise LidartagError(f"{message} (see `{self.prog} --help`)")


def print_error(error: Exception) -> None:
    """One line on standard error, whatever the message holds."""
    text = str(error)
    if isinstance(error, OSError) and error.filename:
        text = f"{error.filename}: {error.strerror}"
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    print(f"lidartag: {line}", file=sys.stderr)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Only the chosen command is imported, which keeps `--help` quick."""
    parser = _Parser(prog="lidartag", description="Find printed tags with LiDARs and cameras.")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for source in sorted(Path(__file__).with_name("commands").glob("[!_]*.py")):
        name = source.stem.replace("_", "-")
        text = ast.get_docstring(ast.parse(source.read_bytes())) or ""
        command = commands.add_parser(name, help=text.partition("\n")[0], description=text)
        if name == chosen:
            module = importlib.import_module(f"{__package__}.commands.{source.stem}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        arguments = _parser(words[0] if words else None).parse_args(words)
        return arguments.run(arguments) or 0
    except BrokenPipeError:  # As in `lidartag detect ... | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (LidartagError, OSError) as error:
        print_error(error)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
