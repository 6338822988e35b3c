"""Threads within a rank. ducc0 and the compiled loops release the interpreter's lock."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Team:
    """The calling thread and `size - 1` helpers. Only the caller ever talks to MPI."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._helpers = ThreadPoolExecutor(max(size - 1, 1))  # Starts no thread until used.

    def map(self, task: Callable[[int, Item], Result], items: Sequence[Item]) -> list[Result]:
        """Call task(member, item) for each item, and return the results in the items' order."""
        if self.size == 1:
            return [task(0, item) for item in items]

        def share(member: int) -> list[Result]:
            first, last = (len(items) * m // self.size for m in (member, member + 1))
            return [task(member, item) for item in items[first:last]]

        others = [self._helpers.submit(share, member) for member in range(1, self.size)]
        results = share(0)
        for other in others:
            results += other.result()
        return results

    def close(self) -> None:
        self._helpers.shutdown()
