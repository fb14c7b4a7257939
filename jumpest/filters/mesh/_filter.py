"""The filter of an affine model with one latent state, with its error under control.

Each pass is checked against one on a coarser mesh. Where they part, or where a return or
the state nears an end of the mesh, the filter starts again on a better one. What it says
of a date comes from the first mesh that was good up to that date, so no later return can
change it.
"""

from typing import Any

import numpy as np

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Flags, Values
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import Evaluation, Filter, FilterData, Latent
from jumpest.filters.core._work_budget import WorkBudget
from jumpest.filters.mesh._generator import Generator
from jumpest.filters.mesh._latent import latent
from jumpest.filters.mesh._mesh import Mesh, Resolution, choose
from jumpest.filters.mesh._pass import Layout, Pass, Stretch
from jumpest.processes.affine._process import AffineProcess

# Stencils of the seventh order gain a factor of ten from one refinement. Three are the most.
REFINEMENT = 2**0.5
_FINEST = 4.01
# The resolution of an early search and of a sampler. Its errors are a fraction of a point.
ROUGH_RESOLUTION = Resolution(2**-0.25)
# Two meshes may differ by this much over 2,500 returns. The finer is then several times closer.
_AGREEMENT = 1.0
_RETURNS = 2500
# A search visits few meshes at a time, so this many layouts are kept.
_REMEMBERED = 15
# A pass with its gradient costs so many plain ones.
_PER_GRADIENT = 3


def _next(run: Pass, troubles: dict[str, Flags]) -> tuple[int, Resolution] | None:
    """The first return in trouble, and the resolution that it asks for."""
    firsts = {name: int(flags.argmax()) for name, flags in troubles.items() if flags.any()}
    if not firsts:
        return None
    name = min(firsts, key=firsts.__getitem__)
    resolution = run.layout.mesh.resolution
    more: Any = (
        resolution.fineness * REFINEMENT if name == "fineness" else getattr(resolution, name) + 1
    )
    return firsts[name], resolution._replace(**{name: more})


class MeshFilter(Filter[Mesh | Resolution]):
    """The filter of `data` under a `family`. It remembers its latest work.

    Its accuracy is a mesh, or a resolution from which to find one. Each pass counts against the
    `budget`.
    """

    def __init__(self, data: FilterData, family: ProcessFamily[AffineProcess]) -> None:
        self.data = data
        self.returns = data.returns
        self.family = family
        self.budget = WorkBudget()
        self._layouts: dict[Mesh, Layout] = {}
        self._last: tuple[Values, list[Stretch]] | None = None

    @property
    def sampling_accuracy(self) -> Resolution:
        return ROUGH_RESOLUTION

    def evaluate(
        self,
        values: Values,
        *,
        gradient: bool = False,
        accuracy: Mesh | Resolution | None = None,
        joint: bool = False,
    ) -> Evaluation:
        generator = self.generator(values)
        if accuracy is None:
            run = self.checked(generator)[-1].run
            for message in self.accuracy_warnings(values):
                warn(message, AccuracyWarning)
            if gradient:
                run = self.run(generator, run.layout.mesh, keep=True, clipped=run.clipped)
        elif isinstance(accuracy, Mesh):
            _ = generator.scales  # A state with no long-run law is refused on any mesh.
            run = self.run(generator, accuracy, keep=gradient)
        else:
            run = self.first_adequate_pass(generator, accuracy, keep=gradient)
        if not run.density.all():
            raise ParameterError(
                f"Return {run.density.argmin() + 1} lies too far in the model's tail to filter. "
                "Check it for a bad price, or use values nearer to those of a fit."
            )
        by_parameter = None
        if gradient:
            by_name = run.gradient()
            by_parameter = np.array([by_name.get(name, 0.0) for name in generator.values])
        return Evaluation(np.log(run.density), by_parameter, run.layout.mesh)

    def latent(self, values: Values) -> Latent:
        return latent(self.checked(self.generator(values)))

    def accuracy_warnings(self, values: Values) -> list[str]:
        run = self.checked(self.generator(values))[-1].run
        if run.lost.any() and run.density.all():
            return [
                f"The return at {self.data.locate(int(run.lost.argmax()))} is all but "
                "impossible at these parameters. Its density is lost in rounding, so the "
                "log-likelihood is too high, and a fit ignores that return. Check it for a bad "
                "price, or use a model with rare, large jumps."
            ]
        if run.clipped:
            return [
                "The returns take the state so far into its tails at these parameters that no mesh "
                "converged. The log-likelihood and the states are only rough."
            ]
        return []

    def generator(self, values: Values) -> Generator:
        """The infinitesimal generator of the process at `values`."""
        return Generator(self.family.with_values(values), self.data.period)

    def refined_mesh(
        self, values: Values, refinements: float, resolution: Resolution | None = None
    ) -> Mesh:
        """The mesh of `resolution`, or else the checked one, after a number of refinements."""
        generator = self.generator(values)
        resolution = resolution or self.checked(generator)[-1].run.layout.mesh.resolution
        finer = resolution._replace(fineness=resolution.fineness * REFINEMENT**refinements)
        return self.mesh(generator, finer)

    def mesh(self, generator: Generator, resolution: Resolution) -> Mesh:
        """The mesh for `resolution`."""
        return choose(generator.scales, generator.process.mu, generator.period, resolution)

    def run(
        self, generator: Generator, mesh: Mesh, keep: bool = False, clipped: bool = False
    ) -> Pass:
        """One pass, with no checks."""
        self.budget.check()
        layout = self._layouts.pop(mesh, None) or Layout(mesh, self.returns)
        self._layouts = dict([*self._layouts.items()][-_REMEMBERED:]) | {mesh: layout}
        with np.errstate(over="ignore", invalid="ignore"):
            run = Pass(generator, layout, keep, clipped)
        self.budget.spend(run.operations * (_PER_GRADIENT if keep else 1))
        return run

    def first_adequate_pass(self, generator: Generator, resolution: Resolution, keep: bool) -> Pass:
        """The first pass, from `resolution` on, that shows no trouble of its own."""
        finest = resolution.fineness * REFINEMENT**2 * 1.01
        while resolution.fineness < finest:
            run = self.run(generator, self.mesh(generator, resolution), keep)
            trouble = _next(run, run.troubles())
            if trouble is None:
                return run
            resolution = trouble[1]
        raise ParameterError("The returns lie too far in the tails of the model to filter.")

    def checked(self, generator: Generator) -> list[Stretch]:
        """Passes on ever better meshes. The last covers all the returns, and may be clipped."""
        if self._last is None or self._last[0] != generator.values:
            self._last = dict(generator.values), self._checked(generator)
        return self._last[1]

    def _checked(self, generator: Generator) -> list[Stretch]:
        resolution = Resolution(REFINEMENT)
        stretches: list[Stretch] = []
        mesh = self.mesh(generator, resolution)
        coarse = None
        allowed = _AGREEMENT * np.maximum(np.arange(len(self.returns)) / _RETURNS, 1.0)
        while True:
            coarser = resolution._replace(fineness=resolution.fineness / REFINEMENT)
            coarse = coarse or self.run(generator, self.mesh(generator, coarser))
            run = self.run(generator, mesh)
            troubles = run.troubles()
            with np.errstate(divide="ignore", invalid="ignore"):
                apart = ~(np.abs(np.log(run.density / coarse.density).cumsum()) < allowed)
            trouble = _next(run, troubles | {"fineness": troubles["fineness"] | apart})
            if trouble is None:
                return [*stretches, Stretch(len(self.returns), run)]
            stretches.append(Stretch(trouble[0], run))
            coarse = run if trouble[1].fineness > resolution.fineness else None
            resolution = trouble[1]
            try:
                if resolution.fineness > _FINEST:
                    break
                mesh = self.mesh(generator, resolution)
            except ParameterError:
                break
        return [*stretches, Stretch(len(self.returns), self._clipped(generator, mesh))]

    def _clipped(self, generator: Generator, mesh: Mesh) -> Pass:
        """The last resort. It still needs a mesh that holds the returns and the state."""
        while True:
            run = self.run(generator, mesh, clipped=True)
            troubles = run.troubles()
            trouble = _next(run, {name: troubles[name] for name in ("wider", "higher", "lower")})
            if trouble is None:
                return run
            resolution = trouble[1]._replace(fineness=min(trouble[1].fineness, 2.0))
            mesh = self.mesh(generator, resolution)
