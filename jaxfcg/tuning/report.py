"""What a ready tuner returns."""

from typing import Any

from jaxtyping import Array, Float

from jaxfcg.core.pytree import Pytree, static


class Tuned(Pytree):
    """A tuned value, and what it bought. Printing it gives a line of both.

    Attributes:
        value: The window, the ε or the frequencies; for `band`, a dict of method and window.
        before: The loss with the plan's own value, on `tested_on`.
        after: The same with `value`. If it is not below `before`, keep the plan as it was.
        history: The training loss at the start and after each step taken.
        tested_on: What `before` and `after` were measured on.
    """

    value: Any
    before: float
    after: float
    history: Float[Array, " steps+1"]
    tested_on: str = static()

    def __str__(self) -> str:
        change = self.after / self.before - 1 if self.before else 0.0
        return f"loss {self.before:.3g} -> {self.after:.3g} ({change:+.0%}) on {self.tested_on}"
