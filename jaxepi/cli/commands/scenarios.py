"""`jaxepi list`."""

import jaxepi as je
from jaxepi.cli.documents import json_text
from jaxepi.cli.terminal import print_table


def list_scenarios(*, json: bool = False) -> None:
    """List the named scenarios: the papers' figures and the textbook models.

    Args:
        json: Print one JSON object in place of a table.
    """
    scenarios = je.papers.scenarios()
    if json:
        print(json_text({"scenarios": scenarios}))
    else:
        print_table({"scenario": list(scenarios), "description": list(scenarios.values())})
