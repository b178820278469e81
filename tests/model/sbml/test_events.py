"""Events against closed forms. Independent ones share a model, since compiling takes the time."""

import numpy as np
import pytest
from sbml_documents import compartment, event, parameter, rate, rule, species, starts

import jaxepi as je


def parameters(**values):
    return [parameter(sid, value) for sid, value in values.items()]


def check(model, times, **expected):
    found = je.simulate(model, times)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-7, err_msg=name)


def test_events_at_known_times(load):
    model = load(
        *parameters(day=2, closed=0, open=0, a=1, b=2, late=0, first=1, copy=0, never=0),
        compartment("tank", 1),
        species("salt", "tank", initialAmount=6),
        species("double", "tank"),
        rule("double", "2*salt"),
        starts("copy", "first"),
        event("time >= day", closed="floor(time)"),
        event("2 < time", open="1"),
        event("time == 1", a="b"),
        event("time >= 1", b="a"),
        event("time >= 1", late="a", early_values=False),
        event("time > 1.5", tank="3*tank"),
        event("time >= 0", first="first + 4", at_start=True),
        event("time >= 0", never="1"),
    )
    assert "when =" not in model.spec.text
    check(
        model,
        [0, 1, 2, 3],
        closed=[0, 0, 2, 2],
        open=[0, 0, 0, 1],
        a=[1, 2, 2, 2],
        b=[2, 1, 1, 1],
        late=[0, 2, 2, 2],
        salt=[6, 6, 2, 2],
        double=[12, 12, 4, 4],
        first=[5, 5, 5, 5],
        copy=[1, 1, 1, 1],
        never=[0, 0, 0, 0],
    )
    # A trigger that is true from the start never turns true.
    check(model.replace({"day": 0}), [0, 1, 2, 3], closed=[0, 0, 0, 0])


def test_events_on_conditions(load):
    model = load(
        *parameters(x=1, resets=0, echoes=0, next=1, doses=0, both=0, a=1, b=2, half=0),
        rate("x", "-x"),
        event("x < 0.5", x="1", resets="resets + 1"),
        event("resets == 2", echoes="time"),
        event("time >= next", next="next + 1", doses="doses + 1"),
        event("time >= 2 && x > 0", both="1"),
        event("time/2 >= 1", half="1"),
        event("0.5 > x", a="b"),
        event("x <= 0.5", b="a"),
    )
    t = np.arange(4.0)
    check(
        model,
        t,
        x=np.exp(-(t % np.log(2))),
        resets=[0, 1, 2, 4],
        echoes=[0, 0, np.log(4), np.log(4)],
        doses=t,
        both=[0, 0, 1, 1],
        half=[0, 0, 1, 1],
        a=[1, 2, 1, 1],
        b=[2, 1, 2, 2],
    )


@pytest.mark.parametrize(("priorities", "order"), [(("1", "2"), ["3", "2"]), (("2", "1"), ["2", "3"])])
def test_priorities_order_the_pulses(load, priorities, order):
    events = [event("time > 1", x=value, priority=rank) for value, rank in zip("23", priorities, strict=True)]
    pulses = load(parameter("x", 0), *events).spec.document["pulses"]
    assert [str(pulse["set"]["x"]) for pulse in pulses] == order
