"""The engine driven over the ledger: closes and NAVs, their review, restatement and audit.

Every close takes the same steps, whether it is live, replayed, backfilled or restated. Each step
takes values and returns values, and `run.py` alone keeps what they return:

1. `due.py`: which closes does the day have, and which may it be given?
2. `marks.py`: which prices does each of them take?
3. `calculate.py`: what are its level and its other figures?
4. `review/checks.py`: does anything speak against it?
5. `revise.py`: is it news, and if so with which status?

A `Job` says what a run may create or change. `history.py`, `live.py` and `corrections/` make them.
"""
