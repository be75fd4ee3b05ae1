"""The quote in force for each security, and the checks that a quote must pass. Pure.

`book.py` takes a batch through the three places where a quote can be rejected:

1. `feed_checks.py`: is its whole feed wild or frozen?
2. `checks.py`: is it sound in itself, and is it its feed's turn?
3. `outliers.py`: if it has jumped, does anything bear it out?
"""
