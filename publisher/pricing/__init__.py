"""The price in use for each security: quoted, evaluated or carried. Pure.

    evaluated yield = the shape's yield + the shift + its second-order effects + the spread

- family: nominal securities, TIPS or FRNs. Each has its own curve.
- shape: what the free data says of a family. `model` and `inflation` turn it into yields, and
  `free_data` brings in newly published data.
- shift: how far the evidence puts the market above the shape, at one point in each sector of
  maturities. `curves` has it, and `family` moves it through the prices that `evidence` picks.
- spread: a security's last real yield, less the curve's at that moment.
- transition: the part of a spread that came from a change in the free data, and fades.

Start at `evaluation`, which takes marks from one day to the next. `marking` makes those of one
moment, `error` and `spread_error` say how far off they may be, and `marks` stores them.
"""
