"""Changing a line's definition while it runs, with nothing going unmonitored.

`matching` says what goes on from one definition to the next. `spans` fits a baseline again from
the arrivals that it was learned from. `handover` moves a variant's state and alarms to the new one.
"""
