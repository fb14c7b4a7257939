"""Define your own jump law, affine process or model. `docs/extending.md` has a whole example."""

from jumpest.models.returns._own import AffineModel, parameter
from jumpest.processes._jumps import JumpLaw
from jumpest.processes.affine._dynamics import Diffusion, Dynamics, Jumps
from jumpest.processes.affine._process import AffineProcess

__all__ = ["AffineModel", "AffineProcess", "Diffusion", "Dynamics", "JumpLaw", "Jumps", "parameter"]
