"""The one client class, for an embedded index and for a server. Each job has its own module."""

from arbordex._api.explore_methods import SurveyMethods
from arbordex._api.label_methods import LabelMethods


class Index(SurveyMethods, LabelMethods):
    """A collection of neurons. Get one from `arbordex.open` or `arbordex.connect`.

    A query neuron is a `str` or an `int` (a name in the index), a `Path` (a file, read here) or a
    neuron. Lengths are micrometres, and node ids are those of the neuron's own file. Threads may
    share an index.

    >>> db = arbordex.open("arbordex-demo/demo.adx")
    >>> "basket-003" in db
    True
    """
