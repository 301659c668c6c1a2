"""What is said about the neurons of a batch."""

from collections import Counter
from collections.abc import Iterable


def add_message(messages: dict[str, str], name: str, message: str) -> None:
    """A neuron's messages are kept as the lines of one text."""
    messages[name] = f"{messages[name]}\n{message}" if name in messages else message


class WarningTally:
    """Counts warnings by their kind, which is what comes before the first colon."""

    def __init__(self) -> None:
        self._kinds: Counter[str] = Counter()

    def add(self, warnings: Iterable[str]) -> None:
        self._kinds.update(warning.partition(":")[0] for warning in warnings)

    def lines(self) -> list[str]:
        return [f"{count:,} neuron(s): {kind}." for kind, count in self._kinds.most_common()]
