"""The command line. Each command is a module with `configure` and `run`, imported on use."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module

from tsforecast._base.trust import trusting
from tsforecast._base.version import VERSION

_COMMANDS = {
    "auto": "Forecast a data file, with a study chosen for it",
    "run": "Run a study, or resume it",
    "check": "Find errors in a study without running it",
    "inspect": "Show how a data file is read",
    "predict": "Forecast with a finished run's model",
    "compare": "Run a study over a grid of its keys, and rank the results",
    "sweep": "Vary one parameter at a time around a point",
    "ui": "Browse the runs in MLflow",
    "sync": "Log a finished run to MLflow",
    "plugins": "List the plugins, or show one's parameters",
    "schema": "Print the JSON Schema of study files",
    "new-plugin": "Write a plugin package to start from",
}
_RUNNING_TRIALS = ("auto", "run", "compare", "sweep")
_PRINTING_DATA = ("predict", "sweep", "schema")
_BAD_INPUT, _FAILED, _INTERRUPTED = 2, 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        # Without `argv`, the process is the command's own.
        is_early = argv is None and _runs_trials_here(arguments)
        with _head_start() if is_early else nullcontext(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {str(message).removeprefix('Warning: ')}", file=sys.stderr
            )
            return _dispatch(arguments)
    except KeyboardInterrupt:
        resumable = arguments[0] in ("run", "auto", "compare")
        print(f"Interrupted.{' The same command resumes.' if resumable else ''}", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the reader of our output, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        from tsforecast._base.errors import InputError, RunError
        from tsforecast.discovery.third_party import describe_error

        if os.environ.get("TSFORECAST_DEBUG"):
            raise
        text = str(error)
        if not isinstance(error, InputError | RunError | OSError):
            text = f"{describe_error(error)} (set TSFORECAST_DEBUG=1 for the traceback)"
        print(f"error: {text}", file=sys.stderr)
        return _BAD_INPUT if isinstance(error, InputError) else _FAILED


def _runs_trials_here(arguments: list[str]) -> bool:
    words = "=".join(arguments)
    is_elsewhere = "--scheduler" in words or "--workers=0" in words
    is_help = bool({"-h", "--help"} & set(arguments))
    return len(arguments) > 1 and arguments[0] in _RUNNING_TRIALS and not (is_help or is_elsewhere)


@contextmanager
def _head_start() -> Iterator[None]:
    """Have a worker import its libraries while the command imports its own."""
    from tsforecast._base import processes

    processes.take(processes.WORKER, os.environ).keep()
    try:
        gc.disable()  # imports make many objects and little garbage
        import_module("tsforecast.study")
        gc.freeze()
        gc.enable()
        yield
    finally:
        processes.end_idle()
        gc.freeze()  # spares the collections at exit


def _dispatch(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="tsforecast", description="Tune, test and run time-series forecasters."
    )
    parser.add_argument("--version", action="version", version=f"tsforecast {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose}.", allow_abbrev=False
        )
        if arguments[:1] == [name]:
            module = import_module(f"{__name__}.{name.replace('-', '_')}")
            module.configure(command)
            command.set_defaults(run=module.run)
    if hasattr(sys.stdout, "reconfigure"):
        if arguments and arguments[0] in _PRINTING_DATA:  # on Windows, a pipe would be cp1252
            sys.stdout.reconfigure(encoding="utf-8")
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy console lacks γ and ε
    args, unknown = parser.parse_known_args(arguments or ["--help"])
    if unknown:
        from tsforecast.cli.hints import unknown_arguments

        command = commands.choices.get(arguments[0], parser)
        command.error(unknown_arguments(command, args, arguments, unknown))
    with trusting(getattr(args, "trust", ())):
        return int(args.run(args))
