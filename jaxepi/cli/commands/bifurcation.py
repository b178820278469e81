"""`jaxepi bifurcation`."""

import jaxepi as je
from jaxepi.cli.documents import Document
from jaxepi.cli.options import DEFAULTS, Common, ModelName
from jaxepi.cli.output import check_size
from jaxepi.cli.remedies import STATUS_SPELLINGS, spelt_as_options
from jaxepi.cli.results import blank_run, labels_document, member_table, single_name, status_words
from jaxepi.cli.terminal import print_notes, print_sample
from jaxepi.cli.values import by_name, flat_axis
from jaxepi.errors import InputError, blaming

_FEWER = "Lower --samples, or give --vary fewer values."
_SPELLINGS = {
    r"^(transient|samples|phase) (?=must|is)": r"--\1 ",
    r"Declare it;": "Declare it in the model, as in period = 1;",
    r"Save fewer times or members, .*": _FEWER,
    **STATUS_SPELLINGS,
}


def bifurcation(
    model: ModelName,
    /,
    *,
    vary: list[str],
    transient: int = 400,
    samples: int = 64,
    phase: float = 0,
    state: str | None = None,
    log: bool = False,
    common: Common = DEFAULTS,
) -> None:
    """Show how the long-run motion changes with a parameter, by sampling it once a period.

    Args:
        vary: The parameter, as NAME=LOW:HIGH:COUNT (add :log for even ratios) or NAME=1,2,5.
        transient: How many periods to discard.
        samples: How many periods to keep after those.
        phase: When to sample, as a fraction of the period.
        state: The state to print and draw. By default the first infected one, or else the first.
        log: Draw on a logarithmic scale.
    """
    from jaxepi.dynamics.roles import declared_infected
    from jaxepi.solve.results import columns

    if len(vary) != 1:
        raise InputError("A diagram runs over one parameter. Give --vary once, and fix others with --set.")
    name, values = by_name("--vary", vary, flat_axis).popitem()
    loaded = common.load(model)
    blank = blank_run(loaded)
    if state is None:
        state = next(iter(columns(blank, 1, declared_infected(loaded) or loaded.states)))
    with blaming("--state"):
        shown = single_name(blank, state)
    if common.json or common.out:
        check_size(len(values) * samples * len(columns(blank, 1)), _FEWER)

    with spelt_as_options(_SPELLINGS):
        diagram = je.bifurcation(
            loaded,
            {name: values},
            transient=transient,
            samples=samples,
            phase=phase,
            progress=True,
            **common.solver_options(),
        )
    runs = diagram.runs
    common.report(
        document=_document(diagram) | labels_document(loaded, runs.names),
        table=member_table(runs, "periods", {"multiple": diagram.multiples}) if common.out else {},
        show=lambda: _show(diagram, shown),
        draw=lambda: je.plot.bifurcation(diagram, shown, log=log),
    )


def _document(diagram: "je.Bifurcation") -> dict[str, Document]:
    return {
        "parameter": diagram.parameter,
        "values": diagram.values,
        "multiples": diagram.multiples,
        "status": status_words(diagram.runs.status),
        "periods": diagram.runs.t,
        "states": {name: diagram[name] for name in diagram.runs},
        "notes": diagram.notes,
    }


def _show(diagram: "je.Bifurcation", state: str) -> None:
    samples = diagram[state]
    table = {
        diagram.parameter: diagram.values,
        "repeats after": [multiple or None for multiple in diagram.multiples.tolist()],
        f"least {state} sampled": samples.min(axis=1),
        f"greatest {state} sampled": samples.max(axis=1),
        "status": status_words(diagram.runs.status),
    }
    print_sample(table, "values")
    notes = [note.replace("`threshold`", "jaxepi threshold") for note in diagram.notes]
    if (diagram.ok & (diagram.multiples == 0)).any():
        notes.append(
            "Where no repeat is seen, the motion is chaotic or quasi-periodic, or has not settled. "
            "Raise --transient and --samples to tell."
        )
    print_notes(notes)
