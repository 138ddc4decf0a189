"""The table of methods, with its names resolved."""

from fsopt.solving import table


def method_classes():
    rows = [each.values() if isinstance(each, dict) else [each] for each in table.METHODS.values()]
    return [table._load(place) for places in rows for place in places]
