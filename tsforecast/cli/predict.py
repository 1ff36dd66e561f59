"""`tsforecast predict` forecasts with a finished run's model."""

import argparse
import sys

from tsforecast._base.errors import InputError
from tsforecast.cli.data_options import add_data_options, data_options
from tsforecast.cli.options import add_plugin_option, load_plugins


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="A run's folder, or its model/.")
    parser.add_argument(
        "--data",
        metavar="FILE",
        help="Newer data, or only the dated rows that follow the saved data.",
    )
    parser.add_argument("--horizon", type=int, metavar="H", help="Default: the study's.")
    parser.add_argument("--refit", action="store_true", help="Fit again, without searching.")
    add_plugin_option(parser)
    add_data_options(parser)


def run(args: argparse.Namespace) -> int:
    from tsforecast.data import write_csv
    from tsforecast.forecast.saved_model import load_model

    options = data_options(args)
    if options and args.data is None:
        raise InputError(f"--{next(iter(options))} says how to read --data, which was not given.")
    load_plugins(args)
    model = load_model(args.folder)
    write_csv(
        model.predict(args.data, horizon=args.horizon, refit=args.refit, **options), sys.stdout
    )
    return 0
