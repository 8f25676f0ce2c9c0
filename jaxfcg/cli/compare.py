"""`jaxfcg compare`."""

import dataclasses
import time
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import jax
import numpy as np
import typer

import jaxfcg as fcg
from jaxfcg import plots
from jaxfcg.assessment import undersampled
from jaxfcg.cli.options import Inputs, Physics, Recipe, flag
from jaxfcg.io import Samples, reading
from jaxfcg.models import Coils
from jaxfcg.pipeline import coils
from jaxfcg.pipeline.choices import METHODS, listed
from jaxfcg.pipeline.recipe import Inapplicable
from jaxfcg.tuning import folds as sharing

_EVERY = 10  # one in so many of the samples that can be spared is held out
_LEAST = 40  # spare samples that a residual needs
_ENOUGH = 500  # up to this many, each share is held out in turn: a few samples say little


@dataclasses.dataclass
class Recipes(Recipe):
    """How to reconstruct, by several methods."""

    method: Annotated[
        str | None, flag("NAMES", f"Some of {listed(METHODS)}. Default: all that suit.")
    ] = None

    def each(self, regularise: bool = False) -> dict[str, Recipe]:
        """A recipe for each method, with the options that apply to it."""
        regularise = regularise or bool(self.given().keys() & {"prior", "strength", "noise"})
        usual = [name for name in METHODS if regularise or name != "regularised"]
        names = [name.strip() for name in self.method.split(",")] if self.method else usual
        recipes = {
            name.lower() if name.lower() in METHODS else name: Recipe(name) for name in names
        }
        for recipe in recipes.values():
            recipe.make_method()
        for option, value in self.given().items():
            if option == "method":
                continue
            refusals = []
            for name, recipe in recipes.items():
                try:
                    changed = dataclasses.replace(recipe, **{option: value})
                    changed.make_method(), changed.make_window()
                    recipes[name] = changed
                except Inapplicable as refusal:
                    refusals.append(refusal)
            if len(refusals) == len(recipes):
                raise refusals[0]
        return recipes


class Outcome(NamedTuple):
    """One method's result. Residuals are relative, and times in seconds."""

    values: np.ndarray
    held_out: float | None
    fitted: float
    set_up: float
    run: float


def command(
    inputs: Inputs,
    recipes: Recipes,
    physics: Physics,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="The figure: .png, .pdf or .svg.")
    ] = Path("compare.png"),
) -> None:
    """Run each method on your data, and show results, residuals and times side by side.

    The held-out residual is how far a method misses samples that it was not given: the lower, the
    better. An option such as --steps goes to the methods that take it. Undersampled data also
    get `regularised`, which solves the coils together unless --combine says otherwise.
    """
    from jaxfcg.plots.compare import compare_figure

    recipes.each()
    physics.settle(inputs)
    if physics.basis is not None:
        raise ValueError("compare takes one frame, so leave out --basis")
    plots.check(out, reading.every_part(reading.locate_all(inputs.files)))
    samples = _strongest(inputs.read())
    plots.check(out, samples.files)
    gridding = Recipe("gridding", support=recipes.support, precision=recipes.precision).plan(
        samples
    )
    areas = np.asarray(gridding.weights)
    folds = _folds(gridding)
    chosen = recipes.each(physics.sense or undersampled(gridding))
    several = physics.combine is None and len(samples.data) > 1 and not samples.real
    model = next(iter(physics.model(samples)), Coils() if several else None)
    if folds:
        turns = f", in {len(folds)} turns" if len(folds) > 1 else ""
        print(f"holding out {np.sum(folds):,} of {areas.size:,} samples{turns}")
    else:
        print("none is held out: too few samples lie closer together than the Nyquist spacing")

    print(f"{'method':<12}{'held-out':>10}{'fitted':>10}{'set-up, s':>11}{'run, ms':>10}")
    outcomes = {}
    faults = []
    for name, recipe in chosen.items():
        try:
            outcomes[name] = found = _run(recipe, model, samples, areas, folds)
        except (ValueError, MemoryError) as fault:
            print(f"{name:<12}failed: {fault}")
            faults.append(fault)
            continue
        missed = "-" if found.held_out is None else f"{found.held_out:.2e}"
        times = f"{found.set_up:>11.2f}{1000 * found.run:>10.1f}"
        print(f"{name:<12}{missed:>10}{found.fitted:>10.2e}{times}")
    if not outcomes:
        raise faults[0]

    best = min(outcomes, key=lambda name: outcomes[name].held_out or outcomes[name].fitted)
    captions = {name: _caption(name, found) for name, found in outcomes.items()}
    values = {name: found.values for name, found in outcomes.items()}
    plots.save(compare_figure(samples, values, captions, best), out, samples.files)
    print(f"wrote {out}")


def _strongest(samples: Samples) -> Samples:
    """The slice, frame or other item with the largest data, with its coils along one first axis."""
    frame = max(map(_one_item, samples.frames()), key=lambda frame: np.abs(frame.data).max())
    if not frame.data.any():
        raise ValueError("the data are all zero or flagged, so there is nothing to compare")
    if (items := samples.data.size // frame.data.size) > 1:
        print(f"comparing on the strongest of {items} items")
    return frame


def _one_item(frame: Samples) -> Samples:
    data = frame.data if frame.weights is None else np.where(frame.weights > 0, frame.data, 0)
    batch = len(frame.axes)
    coils = 1
    if "coil" in frame.axes:
        data = np.moveaxis(data, frame.axes.index("coil"), batch - 1)
        coils = data.shape[batch - 1]
    items = data.reshape(-1, coils, *data.shape[batch:])
    strongest = np.abs(items).reshape(len(items), -1).max(axis=1).argmax()
    return dataclasses.replace(frame, data=items[strongest], axes=("coil",))


def _folds(plan: fcg.Plan) -> list[np.ndarray]:
    """Masks of shares of the samples that their neighbours can stand in for."""
    held, share = sharing.spare(plan, _EVERY)
    if held.sum() < _LEAST or share < 0.02:
        return []
    # In 1D a handful of samples hold most of the energy, however many there are.
    every = plan.space.ndim == 1 or held.sum() <= _ENOUGH
    return list(held[: _EVERY if every else 1].reshape(-1, *plan.sample_shape))


def _run(
    recipe: Recipe, model: Any, samples: Samples, areas: np.ndarray, folds: list[np.ndarray]
) -> Outcome:
    """All plans get weights, so that the first run compiles the code for the one that is timed."""
    inverse_variances = np.ones(areas.shape) if samples.weights is None else samples.weights

    method = recipe.make_method()
    if model is not None and not method.takes(model):
        model = None  # each coil alone
    elif model is not None and isinstance(method, fcg.Regularised):
        model = model.replace(covariance=coils.usable_covariance(samples))

    def planned(weights: np.ndarray) -> fcg.Plan:
        return recipe.plan(dataclasses.replace(samples, weights=weights), model)

    def images(plan: fcg.Plan) -> Any:
        """Each coil's."""
        if model is None:
            return fcg.reconstruct(plan, samples.data)
        result: Any = fcg.solve(plan, samples.data)
        return result.model.maps * result.values[None]

    def predict(plan: fcg.Plan, values: Any) -> np.ndarray:
        if model is not None:
            plan = Recipe("gridding", precision=recipe.precision).plan(samples)
        return np.asarray(fcg.forward(plan, values))

    def residual(predicted: Any, where: np.ndarray) -> float:
        root = np.sqrt(areas * where, dtype=float)
        data = samples.data
        misfit = np.linalg.norm(root * (np.asarray(predicted) - data))
        return float(misfit / (np.linalg.norm(root * data) or 1))

    predicted = np.zeros(samples.data.shape, complex)
    for held in folds or [np.zeros(areas.shape, bool)]:
        plan = planned(np.where(held, 0, inverse_variances))
        predicted += held * predict(plan, images(plan))
    held_out = residual(predicted, np.sum(folds, axis=0)) if folds else None

    start = time.perf_counter()
    plan = jax.block_until_ready(planned(inverse_variances))
    set_up = time.perf_counter() - start
    if model is None:  # a model's run is too long for a second one to matter
        jax.block_until_ready(images(plan))
    start = time.perf_counter()
    values = jax.block_until_ready(images(plan))
    run = time.perf_counter() - start
    if not np.isfinite(values).all():
        raise ValueError("the result overflowed; use --precision double, or rescale the data")
    fitted = residual(predict(plan, values), inverse_variances > 0)
    return Outcome(np.asarray(values), held_out, fitted, set_up, run)


def _caption(name: str, found: Outcome) -> str:
    held_out = "" if found.held_out is None else f"held-out {found.held_out:.1e}, "
    times = f"set-up {found.set_up:.2f} s, run {1000 * found.run:,.1f} ms"
    return f"{name}\n{held_out}fitted {found.fitted:.1e}\n{times}"
