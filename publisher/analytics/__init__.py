"""Figures derived from stored closes: returns, risk, comparisons, scenarios and rebalances."""
