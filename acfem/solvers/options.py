"""The numbers that steer the solvers. Each backend holds one `SolverOptions`.

Steps and residuals are measured as strains: a step by its largest displacement gradient, and a residual by the strain
that would balance the largest unbalanced force.
"""

from dataclasses import dataclass, field

EXACT = 1e-12  # the residual strain of an exact equilibrium, which is a little above rounding
ROUGH = 1e-8  # this residual strain is enough where a Newton step follows, which squares it


@dataclass(frozen=True, kw_only=True)
class NewtonOptions:
    """The options of Newton's method, as a minimiser and as the corrector of a load step."""

    max_strain: float = 0.1  # in one step, so that the search stays in the nearest basin
    min_strain: float = 1e-13  # a smaller step ends the search, as where the crystal has become very stiff
    contraction: float = 0.9  # a step that is longer than this fraction of the previous one has stalled
    max_stalls: int = 5  # within the noise; by then a pair is stuck at the cutoff, where no force balances exactly
    max_steps: int = 500  # of a minimisation, which usually takes under 20


@dataclass(frozen=True, kw_only=True)
class QuasiNewtonOptions:
    """The options of preconditioned L-BFGS, which covers long distances without a Hessian."""

    memory: int = 20  # pairs of steps and gradient changes; more cost time and gain little
    max_strain: float = 0.06  # in one step; this is under a quarter of a bond's well, so that no barrier is jumped
    sufficient_decrease: float = 1e-4  # the fraction of the predicted decrease that a step must achieve
    max_halvings: int = 12  # of a step; after that, the energy changes only by rounding
    handover: float = 1e-6  # the residual at which Newton's method takes over
    handover_in_noise: float = 1e-3  # or this fraction of the noise, if the forces of a table jump
    early_handover: float = 0.0  # a larger residual at which the backend's own minimiser takes over from a descent
    max_scaling: float = 1.0  # of the isotropic preconditioner, which is too stiff for shear, by the last step
    # These apply where there is no Newton's method to finish:
    per_tolerance: float = 1e-4  # times the square root of an energy's tolerance; 1% of a weak defect's own strain
    stuck: float = 1e-4  # the largest residual that jumps of the forces at a cutoff can explain
    max_steps: int = 3000  # a relaxation usually takes some tens


@dataclass(frozen=True, kw_only=True)
class ContinuationOptions:
    """The options that set the length of a load step, and how far its corrector may move."""

    max_strain: float = 0.08  # predicted for one step; over more, a bond's stiffness changes too much to extrapolate
    max_attempts: int = 2000  # of steps; a smooth path takes some tens
    min_step: float = 0.3  # this is also the smallest safety margin
    # On forces alone, a bond may soften abruptly. A step that fails for no visible reason is tried again,
    closer_look: float = 1 / 16  # down to this fraction of the resolution
    # Where the forces have a kink, the corrector fails without any instability. A minimisation then takes the step.
    max_strain_at_kink: float = 0.02  # if it moves further, the kink has ended the branch, as a fold does
    # In a rough table, an instability always seems a short step away. Steps then double in spite of the prediction.
    testing_step: float = 0.2  # a step longer than this fraction of the buckling step tests the prediction
    max_false_alarms: int = 3  # in a row; a smooth path has one or two where another mode takes over
    # A correction that is much larger than its prediction has jumped over a fold. The trust radius is the sum of:
    trust_per_predicted: float = 1.5  # this multiple of the predicted strain
    trust_per_applied: float = 0.1  # this multiple of the applied one, for a crystal that only now starts to relax
    trust_for_rounding: float = 1e-5  # and this strain, so that the shortest steps have room for rounding


@dataclass(frozen=True, kw_only=True)
class ProbingOptions:
    """The options of a load step on forces alone. Eigenvalues are relative to the preconditioner, so about 1."""

    residual_per_strain: float = 3e-3  # times the applied strain of a step; beyond a fold, a larger residual remains
    max_residual: float = 1e-5  # after a long step
    patience: int = 5  # corrections without a new lowest residual, after which no equilibrium is near
    min_trust_radius: float = 0.02  # a soft mode magnifies the previous residual to a part of this, in any step
    probe_strain: float = 1e-3  # of the finite difference for a mode's softening; far above a stiffness's error
    # The subspace iteration for the lowest modes:
    modes: int = 2  # that one state hands to the next
    random_steps: int = 6  # from a random vector; they magnify a mode without stiffness some hundred times
    mode_accuracy: float = 0.02  # a mode's squared residual must be below this fraction of its eigenvalue,
    tangent_accuracy: float = 0.05  # the relative residual of a tangent, which only predicts the next state
    max_iterations: int = 30  # of modes or of a tangent, which usually take a few


@dataclass(frozen=True, kw_only=True)
class FoldOptions:
    """The options of the search for a fold at prescribed displacements. Loads count in resolutions."""

    max_distance: float = 0.2  # as a fraction of the load; a load step would be about as long
    max_resolutions: float = 5000  # of that distance; a finer resolution would need more samples than are allowed
    retry: float = 0.25  # after a failure, the search waits until the distance has fallen to this fraction
    min_cosine: float = 0.3  # between the path and the mode; at a bifurcation, the path does not move along the mode
    max_strain: float = 0.03  # between two samples; like a load step's trust radius, it is too short to skip a fold
    max_samples: int = 12  # three suffice if the guess is good
    drop: float = 0.45  # the samples aim this far below the maximum, on both sides of it
    max_fall: float = 4.0  # of the sample beyond the maximum; further away, the load need not follow a parabola
    accuracy: float = 0.15  # of a sample's load, so that the maximum is found to about a fifth of the resolution
    slack: float = 0.3  # far below the maximum, this fraction of the remaining rise replaces the resolution
    # The corrector:
    mode_error: float = 0.1  # the fraction of the other unbalanced forces that acts on the load
    max_corrections: int = 15  # most samples take two to five
    # With a Hessian:
    min_resolution: float = 2e-5  # as a fraction of the load; load steps converge faster to a narrower bracket
    max_resolution: float = 2e-3  # a few load steps reach a wider bracket, and extrapolate the load more accurately
    shift: float = 0.02  # times the modulus; it makes the Hessian near a fold positive, as a preconditioner must be


@dataclass(frozen=True, kw_only=True)
class SaddleOptions:
    """The options of the search for a path of least energy between two minima."""

    # The string of images:
    image_accuracy: float = 3e-3  # of an image's energy, relative to the rise of the energy around it
    string_accuracy: float = 0.01  # the same while the string relaxes, relative to its whole range of energy
    max_sweeps: int = 30  # over all images; the string need not settle, since each saddle is confirmed anyway
    max_image_steps: int = 60  # an image usually takes under ten, and need not converge
    max_strain: float = 0.35  # between two images; a hump is wider, since it takes a bond from one well to the next
    max_fraction: float = 0.4  # of the whole way, between two images; so there are at least four segments
    near_end: float = 0.25  # a hump within this fraction of a segment from a minimum is narrower than the segment
    max_bisections: int = 12  # towards such a hump; it is then too narrow to hold anything
    max_images: int = 60  # of one string; a longer one has lost its way
    images: int = 3  # between a minimum and a saddle in the final path; with their slopes they define a smooth curve
    # The saddles:
    accuracy: float = 1e-6  # of a saddle's energy, relative to its height
    max_corrections: int = 80  # a saddle usually takes ten to thirty
    patience: int = 10  # corrections without smaller forces, after which no saddle is near
    trust_radius: float = 0.25  # a larger correction has left the hump
    max_climbs: int = 8  # along the lowest mode, each followed by a correction; two usually suffice
    max_attempts: int = 4  # for one saddle; each has images twice as close, or avoids a higher ridge
    max_saddles: int = 12  # on one path; a rough table has up to about six
    flat: float = 0.0  # of the modulus; a smaller eigenvalue is not resolved, and may have either sign
    min_gain: float = 1e-3  # of its height; a second negative mode that lowers a saddle by less is a kink of the forces
    # The descents, in fractions of the distance from the saddle to a minimum:
    push: float = 0.15  # the first step; the slope there is clear, and no further hump fits in between
    stride: float = 0.3  # the longest step, so that no shallow well is jumped
    capture: float = 0.2  # a descent that comes this near to a known minimum has reached its well


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    newton: NewtonOptions = field(default_factory=NewtonOptions)
    quasi_newton: QuasiNewtonOptions = field(default_factory=QuasiNewtonOptions)
    continuation: ContinuationOptions = field(default_factory=ContinuationOptions)
    probing: ProbingOptions = field(default_factory=ProbingOptions)
    fold: FoldOptions = field(default_factory=FoldOptions)
    saddle: SaddleOptions = field(default_factory=SaddleOptions)


# On forces alone, springs finish a descent in a third of the calls that the isotropic preconditioner would take.
FEW_CALLS = SolverOptions(
    quasi_newton=QuasiNewtonOptions(early_handover=5e-4, max_scaling=4.0),
    saddle=SaddleOptions(image_accuracy=0.01, string_accuracy=0.03, accuracy=1e-4),
)
# A line of many periods has so many unknowns that a long memory would cost more than its forces. A pair of kinks slides
# along it freely, or over ripples of under 1% of its enthalpy.
LONG_LINE = SolverOptions(
    quasi_newton=QuasiNewtonOptions(memory=10, max_strain=0.15),
    saddle=SaddleOptions(
        string_accuracy=1e-3,
        max_image_steps=200,
        accuracy=3e-4,
        max_corrections=30,
        max_climbs=4,
        flat=0.005,
        min_gain=0.01,
    ),
)
