"""What a model of one output provides. Points u (k, d) lie in the unit cube."""

from typing import Any, Literal, Protocol, overload

from ..base.arrays import Floats


class Surrogate(Protocol):
    @property
    def X(self) -> Floats:
        """The points (n, d) that it was fitted to."""

    @property
    def y(self) -> Floats:
        """The values (n,) that it was fitted to."""

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """Plain data from which a later fit can start."""

    @property
    def noise(self) -> float:
        """The standard deviation of the noise, which `predict` leaves out."""

    @property
    def rough(self) -> bool:
        """Whether that noise is more than the rounding of an exact output."""

    @overload
    def predict(self, X: Floats, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Floats, return_std: Literal[True]) -> tuple[Floats, Floats]: ...

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation (n,) of each row, as predicted from the others."""

    def to_dict(self) -> dict[str, Any]:
        """The whole model as plain data, with the `kind` that reads it back."""


class Differentiable(Surrogate, Protocol):
    """What acquisition functions need besides."""

    def gradients(self, X: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The mean and the standard deviation (k,), and their gradients (k, d)."""

    def covariance(self, A: Floats, B: Floats) -> Floats:
        """The covariance (len(A), len(B)) between predictions."""

    def condition(self, X: Floats, y: Floats | None = None) -> "Differentiable":
        """The model with more rows. Without y they take their predicted values."""
