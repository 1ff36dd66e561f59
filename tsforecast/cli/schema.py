"""`tsforecast schema` prints the JSON Schema of study files."""

import argparse
import json

from tsforecast.cli.options import add_plugin_option, load_plugins
from tsforecast.config.schema import study_schema


def configure(parser: argparse.ArgumentParser) -> None:
    add_plugin_option(parser)


def run(args: argparse.Namespace) -> int:
    load_plugins(args)
    print(json.dumps(study_schema(), indent=2))
    return 0
