import argparse

from tsforecast.cli.options import add_study_options, open_study


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_options(parser)


def run(args: argparse.Namespace) -> int:
    prepared = open_study(args)._prepared()
    layout, space = prepared.job.layout, prepared.spec.model.space()
    print(
        f"{args.study} is valid: {len(prepared.dataset.series):,} series, "
        f"horizon {layout.horizon}, {layout.validation.origins} validation origins, "
        f"holdout {layout.holdout}."
    )
    print(f"Searched: {', '.join(d.name for d in space.dimensions) or 'nothing'}")
    for note in prepared.dataset.notes:
        print(f"- {note}")
    return 0
