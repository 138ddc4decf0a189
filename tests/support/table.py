"""Views of the table of methods."""

from fsopt.solving.places import load_class, row_for
from fsopt.solving.table import ALL_ROUNDERS, METHODS, method_class


def names_that_take(problem):
    if problem._general_form:
        return row_for(ALL_ROUNDERS, problem)
    return [name for name in METHODS if method_class(problem, name)]


def method_classes():
    """Every class that has a method's steps."""
    named = [load_class(place) for place in METHODS.values()]
    forms = [load_class(each) for kind in named for each in getattr(kind, "forms", {}).values()]
    return [kind for kind in named + forms if kind.takes]
