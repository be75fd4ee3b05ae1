"""The price in use for each security, its error, and which input to believe. Pure.

One Kalman filter answers all three. It works in basis points of yield and in business days:

    yield = the yield on the par curve + age weight x its sector's spread + its own spread

- `filter.py` is the arithmetic, and knows nothing of bonds.
- `model.py` has what is estimated, and how fast each part wanders.
- `securities.py` says how each security's yield depends on those parts.
- `published.py` and `belief.py` judge the input and turn it into readings: the first Treasury's and
  the Federal Reserve's curves, and the second quotes and closing prices.
- `learning.py` adds those readings to the estimate, and `marking.py` turns that into prices.
- `estimator.py` puts them together, and is the place to start reading.
- `marks.py` is the result as it is stored, and `released.py` reads what earlier releases stored.
"""
