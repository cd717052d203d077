"""The forward-model protocol, and the extras that a model may offer.

Optional attributes tune how a model is run:

- `cost`: rough seconds for one run, worked out from its size and not from a clock. It sets the
  breadth of the search over starts. Without it the first runs are timed.
- `difference_step`: the relative step for influence coefficients, for a model whose output has
  few digits. `rounding(prediction)`, the standard error of each number, lets the step adapt.
- `writes_files`: true if a run leaves files, and `tidy(messages)` removes those of failed runs
  that no message points to.
- `thread_safe`: true if copies of it can run side by side in one process, and gain by that.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Protocol, TypeGuard, TypeVar, runtime_checkable

from backfem.core.protocols.pictures import Chart, Curve, Profile, Section
from backfem.core.types import Prediction, Values

Extra = TypeVar("Extra")


def offers(model: object, extra: Callable[..., Extra]) -> TypeGuard[Extra]:
    """Whether a model has a protocol's methods. Mere data of the same name does not count."""
    methods = [name for name, each in vars(extra).items() if callable(each) and name[0] != "_"]
    return all(callable(getattr(model, name, None)) for name in methods)


@runtime_checkable
class ForwardModel(Protocol):
    """Maps parameter values to readings. It must pickle, and give the same answer every time."""

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        """Readings for each sensor, in the model's units, before any baseline or filter.

        A staged sensor has shape (stages, places), and any other (steps,). Numbers not named in
        `values` keep the model's own. With `steps`, only the first that many are needed, and
        returning more is allowed. Raises `ModelFailure` where there is no answer.
        """
        ...


@runtime_checkable
class ExactSensitivities(Protocol):
    """A fast path to the derivatives."""

    def sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        """The prediction, and its derivative for each name in `values`.

        A name that is left out gets influence coefficients instead.
        """
        ...


@runtime_checkable
class WarmStarts(Protocol):
    """A solver that iterates, and is quicker from the answer at nearby values."""

    def starting_from(self, values: Values) -> AbstractContextManager[None]:
        """Meanwhile its runs start from the one at these values.

        Their answers may then differ within its tolerance, but never by which runs came before.
        """
        ...


@runtime_checkable
class DerivedValues(Protocol):
    """Quantities that follow from the parameters, such as natural frequencies."""

    def derived(self, values: Values) -> Mapping[str, tuple[float, str]]:
        """Value and unit by name."""
        ...


@runtime_checkable
class Cautions(Protocol):
    """Limits of the model that a user should hear about."""

    def cautions(self, values: Values) -> Sequence[str]:
        """Warnings that apply at these values, as sentences."""
        ...


@runtime_checkable
class WorkFront(Protocol):
    """Where a staged model's work is done. Its errors are taken to travel with that front."""

    def work_front(self, values: Values) -> tuple[str, Sequence[float]]:
        """An axis, such as "depth", and the front's place on it at first and after each stage.

        The axis is one of a quantity's `places`, or "at" where they have no names. With an axis
        that no sensor has, the places tell only how much work each stage is.
        """
        ...


@runtime_checkable
class SecondMesh(Protocol):
    """Lets a forecast include the error of the mesh."""

    def on_second_mesh(self, values: Values, steps: int | None) -> tuple[Prediction, float] | None:
        """The prediction on another mesh and how many times finer that is, or None if too dear."""
        ...


@runtime_checkable
class Sections(Protocol):
    """Fields over a plane section, for VTU files and pictures."""

    def section(self, values: Values) -> Section: ...


@runtime_checkable
class Drawings(Protocol):
    """The works as described, with a frame for the start and each stage. Solves nothing."""

    def drawing(self) -> Section: ...


@runtime_checkable
class Profiles(Protocol):
    """A property against depth, which the report draws with its band."""

    def profile(self, values: Values) -> Profile: ...


@runtime_checkable
class Curves(Protocol):
    """Curves for design, such as a site's amplification. Their x must not depend on the values."""

    def curves(self, values: Values) -> Sequence[Curve]: ...


@runtime_checkable
class Waves(Protocol):
    """What is known of shear waves in ground that a record shakes."""

    def travel_time(self, values: Values, depth: float) -> float:
        """Seconds from the base up to a depth, with the stiffness of this shaking."""
        ...

    def peak_strain(self, values: Values) -> float: ...


@runtime_checkable
class Charts(Protocol):
    """Pictures of the model's own, such as hysteresis loops."""

    def charts(self, values: Values) -> Sequence[Chart]: ...
