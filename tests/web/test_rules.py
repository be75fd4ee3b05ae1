import pytest

from publisher.indices.catalog import catalog
from publisher.web.rules import rules

RULES = {index.symbol: {rule.name: rule.text for rule in rules(index)} for index in catalog()}


@pytest.mark.parametrize(
    ("symbol", "name", "words"),
    [
        ("AXTWEN", "Holds", "Treasury bonds with at least 20 years to maturity"),
        ("ICE-SHORT", "Holds", "bills, notes and bonds with at least 1 month and less than 1 year"),
        ("NQUST13", "Holds", "with more than 1 year and at most 3 years"),
        ("ICE-CORE", "Weights", "less the Federal Reserve's holdings, which must come to $300 mil"),
        ("ICE-CORE", "New issues", "counts once issued, and a reopening once announced"),
        ("NQUST13S", "Weights", "STRIPS"),
        ("RYAN-1-30", "Holds", "each of the next 30 Februaries"),
        ("S30Y", "Holds", "newest 30-year issue"),
    ],
)
def test_rules_are_those_of_the_methodology(symbol, name, words):
    assert words in RULES[symbol][name]
