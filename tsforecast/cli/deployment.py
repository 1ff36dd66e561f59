"""The commands for a model in regular use: `monitor` and `retune`."""

import argparse
import json

from tsforecast.cli.options import (
    add_plugin_option,
    add_set_option,
    add_trust_option,
    add_workers_option,
    assignments,
    load_plugins,
)

_EXIT_GONE_BAD = 3


def _add_shared_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="Where `predict --save` keeps the model.")
    parser.add_argument(
        "--tracking",
        metavar="URI",
        type=lambda text: {"false": False, "true": True}.get(text, text),
        help="MLflow's URI, or false to log nothing. Default: the study's.",
    )
    add_plugin_option(parser)
    add_trust_option(parser)


def configure_monitor(parser: argparse.ArgumentParser) -> None:
    _add_shared_options(parser)
    parser.add_argument("--json", action="store_true", help="Print all scores as JSON.")
    parser.epilog = f"The exit status is {_EXIT_GONE_BAD} if the model has gone bad."


def run_monitor(args: argparse.Namespace) -> int:
    from tsforecast.deployment.monitoring import monitor

    load_plugins(args)
    found = monitor(args.folder, tracking=args.tracking)
    print(json.dumps(found.info, indent=2, allow_nan=False) if args.json else found)
    return _EXIT_GONE_BAD if found.alarm else 0


def configure_retune(parser: argparse.ArgumentParser) -> None:
    _add_shared_options(parser)
    parser.add_argument(
        "--undo", action="store_true", help="Bring back the model that was last replaced."
    )
    parser.add_argument("--study", metavar="STUDY.yaml", help="Default: the model's own study.")
    add_set_option(parser)
    add_workers_option(parser, default=None)


def run_retune(args: argparse.Namespace) -> int:
    from tsforecast.deployment.retuning import retune

    load_plugins(args)
    done = retune(
        args.folder,
        undo=args.undo,
        study=args.study,
        overrides=assignments(args.set, "--set"),
        workers=args.workers,
        tracking=args.tracking,
    )
    print(done)
    return 0
