"""Work that is done once for an object, however many callers ask for it."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, Self, TypeVar

from identkit.core.errors import NotApplicable

Result = TypeVar("Result")


class Memo:
    """A base for frozen objects. The key is the function itself, so callers need no names in common."""

    @cached_property
    def _results(self) -> dict[Hashable, Any]:
        return {}

    def once(self: Self, function: Callable[..., Result], *arguments: Hashable) -> Result:
        """Return ``function(self, *arguments)``, or raise its refusal, calling it only the first time."""
        key = function, arguments
        if key not in self._results:
            try:
                self._results[key] = function(self, *arguments)
            except NotApplicable as refusal:
                self._results[key] = refusal
        if isinstance(self._results[key], NotApplicable):
            raise self._results[key]
        return self._results[key]
