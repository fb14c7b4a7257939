"""The filter of an affine model with one latent state, with its error under control.

Each pass is checked against one on a coarser mesh. Where they differ, or where a return or
the state nears an end of the mesh, the filter starts again on a better one. Its results for
a date come from the first mesh that was accurate up to that date, so no later return can
change it.
"""

import contextlib
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jumpest._core._errors import AccuracyWarning, ParameterError, warn
from jumpest._core._typing import Flags, Floats, Values
from jumpest.filters.core._family import ProcessFamily
from jumpest.filters.core._interface import Evaluation, FilterData, FilteredStates, Latent
from jumpest.filters.core._resumable import Continuation, Latest, Progress, ResumableFilter
from jumpest.filters.core._state_laws import DiscreteLaw
from jumpest.filters.core._work_budget import WorkBudget
from jumpest.filters.mesh._continuation import MeshEnd, disagree, llf_gaps
from jumpest.filters.mesh._generator import Generator
from jumpest.filters.mesh._latent import latent
from jumpest.filters.mesh._mesh import Mesh, Resolution, choose_mesh
from jumpest.filters.mesh._pass import Layout, Pass, Segment
from jumpest.processes.affine._process import AffineProcess

# Stencils of the seventh order gain a factor of ten from one refinement.
REFINEMENT = 2**0.5
# The greatest fineness, which three refinements of the first mesh reach.
_MAX_FINENESS = 4.01
# The resolution of an early search. Its errors are mostly a fraction of a point, but can reach two
# points under a strong leverage effect.
ROUGH_RESOLUTION = Resolution(2**-0.25)
# The finenesses that a sampler may use, and the one that it uses if it cannot choose.
_SAMPLING_FINENESSES = 2**-0.25, 1.0, 2**0.25, 2**0.5
_SAMPLING_RESOLUTION = Resolution(2**0.25)
_FINEST_FOR_SAMPLING = Resolution(_SAMPLING_FINENESSES[-1])
# Across a posterior, the error of the log-likelihood may have this standard deviation. A constant
# error does not change the posterior.
_MAX_SAMPLING_ERROR = 0.15
# A search visits few meshes at a time, so this many layouts are kept.
_CACHED_LAYOUTS = 15
# A pass with its gradient costs this many plain ones.
_GRADIENT_COST = 3
# A clipped pass extends its ranges at no more than this fineness.
_MAX_CLIPPED_FINENESS = 2.0


class _Refinement(NamedTuple):
    """The `position` of the first return that a mesh fails on, and the resolution that it needs."""

    position: int
    resolution: Resolution


class _CheckedPasses(NamedTuple):
    """Passes on ever better meshes. The last covers all the returns, and may be clipped.

    There is `progress` to continue from only if it is accurate.
    """

    segments: list[Segment]
    progress: Progress[MeshEnd] | None


def _needed_refinement(run: Pass, flags: dict[str, Flags]) -> _Refinement | None:
    """The refinement that the earliest of the `flags` calls for, if any is set."""
    firsts = {field: int(flagged.argmax()) for field, flagged in flags.items() if flagged.any()}
    if not firsts:
        return None
    field = min(firsts, key=firsts.__getitem__)
    resolution = run.layout.mesh.resolution
    if field == "fineness":
        refined = resolution._replace(fineness=resolution.fineness * REFINEMENT)
    elif field == "is_sparse":
        refined = resolution._replace(is_sparse=False)
    else:
        refined = resolution._replace(**{field: getattr(resolution, field) + 1})
    return _Refinement(firsts[field], refined)


class MeshFilter(ResumableFilter[Mesh | Resolution, MeshEnd]):
    """The filter of `data` under a `family`. It remembers its latest work.

    Its accuracy is a mesh, or a resolution from which to find one. Each pass counts against the
    `budget`.
    """

    def __init__(self, data: FilterData, family: ProcessFamily[AffineProcess]) -> None:
        super().__init__(data)
        self.returns = data.returns
        self.family = family
        self.budget = WorkBudget()
        self._layouts: dict[Mesh, Layout] = {}
        self._latest = Latest[_CheckedPasses]()

    @property
    def sampling_accuracy(self) -> Resolution:
        return _SAMPLING_RESOLUTION

    def cheapest_accuracy(self, typical: Sequence[Values]) -> Resolution:
        references = []
        for values in typical:
            with contextlib.suppress(ParameterError):
                generator = self.generator(values)
                references.append(self.first_adequate_pass(generator, _FINEST_FOR_SAMPLING, False))
        if len(references) < 2:
            return self.sampling_accuracy
        # Starting with the widest ranges that any of them needs saves repeating passes.
        needs = zip(*(run.layout.mesh.resolution for run in references), strict=True)
        widest = Resolution(*map(max, needs))
        for fineness, is_sparse in itertools.product(_SAMPLING_FINENESSES, (True, False)):
            resolution = widest._replace(fineness=fineness, is_sparse=is_sparse)
            if self._agrees(resolution, references):
                return resolution
        return widest

    def _agrees(self, resolution: Resolution, references: list[Pass]) -> bool:
        """Whether passes at `resolution` differ from the `references` by nearly a constant."""
        errors = []
        for reference in references:
            try:
                run = self.run(reference.generator, self.mesh(reference.generator, resolution))
            except ParameterError:
                return False
            flags = run.refinement_flags()
            if flags["fineness"].any() or flags["is_sparse"].any():
                return False
            errors.append(llf_gaps(run, reference)[-1])
        return bool(np.std(errors, ddof=1) <= _MAX_SAMPLING_ERROR)

    def evaluate(
        self,
        values: Values,
        *,
        gradient: bool = False,
        accuracy: Mesh | Resolution | None = None,
        joint: bool = False,
    ) -> Evaluation:
        if (resumed := self._resumed_evaluation(values, gradient, accuracy)) is not None:
            return resumed
        evaluation, _ = self._evaluate(values, gradient, accuracy)
        return evaluation

    def evaluate_with_data_gradient(
        self, values: Values, accuracy: Mesh | Resolution | None, joint: bool
    ) -> tuple[Evaluation, Floats]:
        evaluation, run = self._evaluate(values, True, accuracy)
        return evaluation, run.gradient_by_returns() * self.returns

    def rescaled(self, factors: Floats) -> "MeshFilter":
        return MeshFilter(self.data.times(factors), self.family)

    def _evaluate(
        self, values: Values, gradient: bool, accuracy: Mesh | Resolution | None
    ) -> tuple[Evaluation, Pass]:
        generator = self.generator(values)
        if accuracy is None:
            run = self._final_pass(generator)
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
        return Evaluation(np.log(run.density), by_parameter, run.layout.mesh), run

    def latent(self, values: Values) -> Latent:
        return latent(self._checked(self.generator(values)).segments)

    def last_state(self, values: Values) -> FilteredStates:
        resumed = self._resumed.at(values)
        end = self._final_pass(self.generator(values)).end if resumed is None else resumed.end.fine
        return FilteredStates(DiscreteLaw(end.weights[None], end.mesh.states[:, None]), None)

    def _whole_progress(self, values: Values) -> Progress[MeshEnd] | None:
        latest = self._latest.at(self.generator(values).values)
        return None if latest is None else latest.progress

    def _continued(self, values: Values, end: MeshEnd, first: int) -> Continuation[MeshEnd] | None:
        return end.continued(self.generator(values), self.returns[first:], first)

    def accuracy_warnings(self, values: Values) -> list[str]:
        run = self._final_pass(self.generator(values))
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
        resolution = resolution or self._final_pass(generator).layout.mesh.resolution
        finer = resolution._replace(fineness=resolution.fineness * REFINEMENT**refinements)
        return self.mesh(generator, finer)

    def mesh(self, generator: Generator, resolution: Resolution) -> Mesh:
        """The mesh for `resolution`."""
        return choose_mesh(generator.scales, generator.process.mu, generator.period, resolution)

    def run(
        self, generator: Generator, mesh: Mesh, keep: bool = False, clipped: bool = False
    ) -> Pass:
        """One pass, with no checks."""
        self.budget.check()
        layout = self._layouts.pop(mesh, None) or Layout(mesh, self.returns)
        self._layouts = dict([*self._layouts.items()][-_CACHED_LAYOUTS:]) | {mesh: layout}
        with np.errstate(over="ignore", invalid="ignore"):
            run = Pass(generator, layout, keep, clipped)
        self.budget.spend(run.operations * (_GRADIENT_COST if keep else 1))
        return run

    def first_adequate_pass(self, generator: Generator, resolution: Resolution, keep: bool) -> Pass:
        """The first pass, from `resolution` on, that flags no need of a refinement."""
        finest = resolution.fineness * REFINEMENT**2 * 1.01
        while resolution.fineness < finest:
            run = self.run(generator, self.mesh(generator, resolution), keep)
            refinement = _needed_refinement(run, run.refinement_flags())
            if refinement is None:
                return run
            resolution = refinement.resolution
        raise ParameterError("The returns lie too far in the tails of the model to filter.")

    def _final_pass(self, generator: Generator) -> Pass:
        """The checked pass that covers all the returns."""
        return self._checked(generator).segments[-1].run

    def _checked(self, generator: Generator) -> _CheckedPasses:
        if (passes := self._latest.at(generator.values)) is None:
            passes = self._refine_until_accurate(generator)
            self._latest.keep(generator.values, passes)
        return passes

    def _refine_until_accurate(self, generator: Generator) -> _CheckedPasses:
        resolution = Resolution(REFINEMENT)
        segments: list[Segment] = []
        mesh = self.mesh(generator, resolution)
        coarse = None
        while True:
            coarser = resolution._replace(fineness=resolution.fineness / REFINEMENT)
            coarse = coarse or self.run(generator, self.mesh(generator, coarser))
            run = self.run(generator, mesh)
            flags = run.refinement_flags()
            gaps = llf_gaps(run, coarse)
            flags["fineness"] = flags["fineness"] | disagree(gaps)
            refinement = _needed_refinement(run, flags)
            if refinement is None:
                end = MeshEnd(generator, run.end, coarse.end, gaps[-1])
                progress = Progress(Evaluation(np.log(run.density), None, mesh), end)
                segments.append(Segment(len(self.returns), run))
                return _CheckedPasses(segments, None if run.lost.any() else progress)
            segments.append(Segment(refinement.position, run))
            coarse = run if refinement.resolution.fineness > resolution.fineness else None
            resolution = refinement.resolution
            try:
                if resolution.fineness > _MAX_FINENESS:
                    break
                mesh = self.mesh(generator, resolution)
            except ParameterError:
                break
        segments.append(Segment(len(self.returns), self._clipped_pass(generator, mesh)))
        return _CheckedPasses(segments, None)

    def _clipped_pass(self, generator: Generator, mesh: Mesh) -> Pass:
        """The last resort. It still needs a mesh that holds the returns and the state."""
        while True:
            run = self.run(generator, mesh, clipped=True)
            flags = run.refinement_flags()
            del flags["fineness"]
            refinement = _needed_refinement(run, flags)
            if refinement is None:
                return run
            resolution = refinement.resolution._replace(
                fineness=min(refinement.resolution.fineness, _MAX_CLIPPED_FINENESS)
            )
            mesh = self.mesh(generator, resolution)
