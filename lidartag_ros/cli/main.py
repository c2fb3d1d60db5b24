"""Picks the command, and turns every error that a user can act on into one line and exit 2."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NoReturn

from lidartag_ros.core.errors import LidartagError

BAD_INPUT = 2
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise LidartagError(f"{message} (see `{self.prog} --help`)")


def printable(text: object) -> str:
    """Names from files and bags must not move the cursor or start a line."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def print_error(error: Exception) -> None:
    """One line on standard error, whatever the message holds."""
    text = str(error)
    if isinstance(error, OSError) and error.filename:
        text = f"{error.filename}: {error.strerror}"
    print(f"lidartag: {printable(text)}", file=sys.stderr)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Only the chosen command is imported, which keeps `--help` quick."""
    parser = _Parser(prog="lidartag", description="Find printed tags with LiDARs and cameras.")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for source in sorted(Path(__file__).with_name("commands").glob("[!_]*.py")):
        name = source.stem.replace("_", "-")
        text = source.read_text("utf-8").split('"""')[1]  # The module's docstring.
        command = commands.add_parser(name, help=text.partition("\n")[0], description=text)
        if name == chosen:
            module = importlib.import_module(f"{__package__}.commands.{source.stem}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


@contextmanager
def _quick_start() -> Iterator[None]:
    """Imports leave no garbage to collect, and our matrices are too small to share out."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with _quick_start() if argv is None else nullcontext():
            parser = _parser(words[0] if words else None)
        arguments, unknown = parser.parse_known_args(words)
        if unknown:
            parser.prog += f" {words[0]}"  # The command's help is the one to see.
            parser.error(f"unrecognized arguments: {' '.join(unknown)}")
        return arguments.run(arguments) or 0
    except BrokenPipeError:  # As in `lidartag detect ... | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (LidartagError, OSError) as error:
        print_error(error)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
