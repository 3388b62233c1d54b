"""`derbench data inspect`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from derbench.cli.console import say
from derbench.cli.meter_flags import meter_settings, with_flags
from derbench.errors import InputError


def inspect(
    context: Context,
    file: Annotated[Path, Argument(help="A meter or inverter file.", show_default=False)],
    as_json: Annotated[bool, Option("--json", help="Print the facts as JSON.")] = False,
) -> None:
    """Show how a meter file is read: columns, unit, step, span, totals, peaks and gaps."""
    from derbench.inputs.meters import MeterSettings, describe, describe_rows, read_meter
    from derbench.reports.terminal import facts_text

    try:
        meter = read_meter(file, MeterSettings(**meter_settings(context)))
    except InputError as error:
        raise InputError(with_flags(str(error))) from None
    if as_json:
        say(json.dumps(describe(meter), indent=2))
    else:
        say(facts_text([(label, with_flags(text)) for label, text in describe_rows(meter)]))
