"""The command line. A command's module is imported only when it is used, to start quickly."""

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

# Each command's module and purpose. The module defines `configure_<command>` and `run_<command>`.
_COMMANDS = {
    "auto": ("forecasts", "Forecast a data file, with a study chosen for it"),
    "run": ("studies", "Run a study, or resume it"),
    "check": ("studies", "Find errors in a study without running it"),
    "inspect": ("inspect", "Show how a data file is read"),
    "embed": ("embed", "Estimate each series' delay and embedding dimension"),
    "predict": ("forecasts", "Forecast with a finished run's model"),
    "monitor": ("deployment", "Score an updated model's forecasts, and say if it has gone bad"),
    "retune": ("deployment", "Search again on an updated model's data, and keep the better model"),
    "compare": ("studies", "Run a study over a grid of its keys, and rank the results"),
    "sweep": ("sweep", "Vary parameters around a point, one at a time or two in a grid"),
    "ui": ("tracking", "Browse the runs in MLflow"),
    "sync": ("tracking", "Log a finished run to MLflow"),
    "plugins": ("plugins", "List the plugins, or show one's parameters"),
    "schema": ("plugins", "Print the JSON Schema of study files"),
    "new-plugin": ("plugins", "Write a plugin package to start from"),
}
_RUNNING_TRIALS = ("auto", "run", "compare", "sweep")
_PRINTING_DATA = ("predict", "sweep", "schema")

_EXIT_FAILED = 1
_EXIT_BAD_INPUT = 2  # as argparse uses for a wrong option
_EXIT_INTERRUPTED = 130  # as a shell reports Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        # With `argv`, another program is calling, and its process must be left as it is.
        starts_worker_early = argv is None and _needs_local_workers(arguments)
        with (
            _worker_started_early() if starts_worker_early else nullcontext(),
            warnings.catch_warnings(),
        ):
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {str(message).removeprefix('Warning: ')}", file=sys.stderr
            )
            return _dispatch(arguments)
    except KeyboardInterrupt:
        resumable = arguments[0] in ("run", "auto", "compare", "retune")
        print(f"Interrupted.{' The same command resumes.' if resumable else ''}", file=sys.stderr)
        return _EXIT_INTERRUPTED
    except BrokenPipeError:  # the output's reader, such as `head`, has closed the pipe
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
        return _EXIT_BAD_INPUT if isinstance(error, InputError) else _EXIT_FAILED


def _needs_local_workers(arguments: list[str]) -> bool:
    words = "=".join(arguments)
    is_elsewhere = "--scheduler" in words or "--workers=0" in words
    is_help = bool({"-h", "--help"} & set(arguments))
    return len(arguments) > 1 and arguments[0] in _RUNNING_TRIALS and not (is_help or is_elsewhere)


@contextmanager
def _worker_started_early() -> Iterator[None]:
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
    for name, (module_name, purpose) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose}.", allow_abbrev=False
        )
        if arguments[:1] == [name]:
            module = import_module(f"{__name__}.{module_name}")
            suffix = name.replace("-", "_")
            getattr(module, f"configure_{suffix}")(command)
            command.set_defaults(run=getattr(module, f"run_{suffix}"))
    if hasattr(sys.stdout, "reconfigure"):
        if arguments and arguments[0] in _PRINTING_DATA:  # on Windows, a pipe would be cp1252
            sys.stdout.reconfigure(encoding="utf-8")
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy console lacks γ and ε
    args, unknown = parser.parse_known_args(arguments or ["--help"])
    if unknown:
        from tsforecast.cli.options import unknown_arguments

        command = commands.choices.get(arguments[0], parser)
        command.error(unknown_arguments(command, args, arguments, unknown))
    with trusting(getattr(args, "trust", ())):
        return int(args.run(args))
