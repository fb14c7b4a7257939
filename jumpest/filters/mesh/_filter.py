"""The filter of an affine model with one latent state, with its error under control.

Each pass is checked against one on a coarser mesh. Where they part, or where a return or
the state nears an end of the mesh, the filter starts again on a better one. What it says
of a date comes from the first mesh that was good up to that date, so no later return can
change it.
"""

from typing import Any, NamedTuple

import numpy as np

from jumpest._core._errors import ParameterError
from jumpest._core._typing import Flags, Floats
from jumpest.filters.core._allowance import Allowance
from jumpest.filters.core._outputs import Evaluation
from jumpest.filters.mesh._generator import Generator
from jumpest.filters.mesh._mesh import Effort, Mesh, choose
from jumpest.filters.mesh._pass import Layout, Pass

# Stencils of the seventh order gain a factor of ten from one refinement. Three are the most.
REFINEMENT = 2**0.5
_FINEST = 4.01
# Two meshes may differ by this much over 2,500 returns. The finer is then several times closer.
_AGREEMENT = 1.0
_RETURNS = 2500
# A search visits few meshes at a time, so this many layouts are kept.
_REMEMBERED = 15
# A pass with its gradient costs so many plain ones.
_PER_GRADIENT = 3


class Stretch(NamedTuple):
    """A pass, and the number of returns that it is good for."""

    returns: int
    run: Pass


def _next(run: Pass, troubles: dict[str, Flags]) -> tuple[int, Effort] | None:
    """The first return in trouble, and the effort that it asks for."""
    firsts = {name: int(flags.argmax()) for name, flags in troubles.items() if flags.any()}
    if not firsts:
        return None
    name = min(firsts, key=firsts.__getitem__)
    effort = run.layout.mesh.effort
    more: Any = effort.fineness * REFINEMENT if name == "fineness" else getattr(effort, name) + 1
    return firsts[name], effort._replace(**{name: more})


class MeshFilter:
    """Filters `returns` under any affine model, and remembers its latest work."""

    def __init__(self, returns: Floats) -> None:
        self.returns = returns
        self.allowance = Allowance()
        self._layouts: dict[Mesh, Layout] = {}
        self._last: tuple[dict[str, float], list[Stretch]] | None = None

    def mesh(self, generator: Generator, effort: Effort) -> Mesh:
        """The mesh for `effort`."""
        return choose(generator.scales, generator.process.mu, generator.period, effort)

    def run(
        self, generator: Generator, mesh: Mesh, keep: bool = False, clipped: bool = False
    ) -> Pass:
        """One pass, with no checks."""
        self.allowance.check()
        layout = self._layouts.pop(mesh, None) or Layout(mesh, self.returns)
        self._layouts = dict([*self._layouts.items()][-_REMEMBERED:]) | {mesh: layout}
        with np.errstate(over="ignore", invalid="ignore"):
            run = Pass(generator, layout, keep, clipped)
        self.allowance.spend(run.operations * (_PER_GRADIENT if keep else 1))
        return run

    def quick(self, generator: Generator, effort: Effort, keep: bool) -> Pass:
        """The first pass, from `effort` on, that shows no trouble of its own. For the search."""
        finest = effort.fineness * REFINEMENT**2 * 1.01
        while effort.fineness < finest:
            run = self.run(generator, self.mesh(generator, effort), keep)
            trouble = _next(run, run.troubles())
            if trouble is None:
                return run
            effort = trouble[1]
        raise ParameterError("The returns lie too far in the tails of the model to filter.")

    def checked(self, generator: Generator) -> list[Stretch]:
        """Passes on ever better meshes. The last covers all the returns, and may be clipped."""
        if self._last is None or self._last[0] != generator.values:
            self._last = dict(generator.values), self._checked(generator)
        return self._last[1]

    def _checked(self, generator: Generator) -> list[Stretch]:
        effort = Effort(REFINEMENT)
        stretches: list[Stretch] = []
        mesh = self.mesh(generator, effort)
        coarse = None
        allowed = _AGREEMENT * np.maximum(np.arange(len(self.returns)) / _RETURNS, 1.0)
        while True:
            coarser = effort._replace(fineness=effort.fineness / REFINEMENT)
            coarse = coarse or self.run(generator, self.mesh(generator, coarser))
            run = self.run(generator, mesh)
            troubles = run.troubles()
            with np.errstate(divide="ignore", invalid="ignore"):
                apart = ~(np.abs(np.log(run.density / coarse.density).cumsum()) < allowed)
            trouble = _next(run, troubles | {"fineness": troubles["fineness"] | apart})
            if trouble is None:
                return [*stretches, Stretch(len(self.returns), run)]
            stretches.append(Stretch(trouble[0], run))
            coarse = run if trouble[1].fineness > effort.fineness else None
            effort = trouble[1]
            try:
                if effort.fineness > _FINEST:
                    break
                mesh = self.mesh(generator, effort)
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
            effort = trouble[1]._replace(fineness=min(trouble[1].fineness, 2.0))
            mesh = self.mesh(generator, effort)

    def evaluate(
        self, generator: Generator, gradient: bool, grid: Mesh | Effort | Pass
    ) -> Evaluation:
        """The likelihood on a given mesh, on one found from a given effort, or from a pass."""
        if isinstance(grid, Pass):
            run = self.run(generator, grid.layout.mesh, True, grid.clipped) if gradient else grid
        elif isinstance(grid, Mesh):
            _ = generator.scales  # A state with no long-run law is refused on any mesh.
            run = self.run(generator, grid, gradient)
        else:
            run = self.quick(generator, grid, gradient)
        if not run.density.all():
            raise ParameterError(
                f"Return {run.density.argmin() + 1} lies too far in the model's tail to filter. "
                "Check it for a bad price, or use values nearer to those of a fit."
            )
        slopes = run.gradient() if gradient else None
        ordered = (
            None
            if slopes is None
            else np.array([slopes.get(name, 0.0) for name in generator.values])
        )
        return Evaluation(np.log(run.density), ordered, run.layout.mesh)
