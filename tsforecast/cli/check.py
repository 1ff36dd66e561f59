"""`tsforecast check` finds the errors in a study without running it."""

import argparse

from tsforecast.cli.options import add_study_options, open_study


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_options(parser)


def run(args: argparse.Namespace) -> int:
    config, dataset, job = open_study(args)._prepare()
    splits, space = job.splits, config.model.space()
    print(
        f"{args.study} is valid: {len(dataset.series):,} series, "
        f"horizon {splits.horizon}, {splits.validation.origins} validation origins, "
        f"holdout {splits.holdout}."
    )
    print(f"Searched: {', '.join(d.name for d in space.dimensions) or 'nothing'}")
    for note in dataset.notes:
        print(f"- {note}")
    return 0
