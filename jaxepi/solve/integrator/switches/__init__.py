"""Switches whose times are not known ahead: a `where` on a state, or the condition of a pulse.

Through a step each switch is *locked* on one side, so that the equations are smooth. Its *margin* is
positive on that side. A step is made to end just after a margin passes zero; then the side is changed,
any pulse acts, and the derivatives take up the shift of that moment.
"""
