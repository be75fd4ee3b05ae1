"""The price in use for each security, its error, and which input to believe. Pure.

One Kalman filter answers all three. It works in basis points of yield and in business days:

    yield = the yield on the par curve + age weight x its sector's spread + its own spread

- `estimator.py` is the place to start reading. It calls the next three in turn.
- `published.py` judges Treasury's and the Federal Reserve's curves, and adds them to the estimate.
- `belief.py` does the same for quotes and closing prices.
- `marking.py` turns the estimate into prices and their errors.
- `filter.py` is the arithmetic, and knows nothing of bonds.
- `model.py` has what is estimated, and how fast each part wanders.
- `securities.py` and `inflation.py` say how each security's yield depends on those parts.
- `evidence.py` is what goes in, and `marks.py` what comes out and is stored.
- `released.py` reads what earlier releases stored.
"""
