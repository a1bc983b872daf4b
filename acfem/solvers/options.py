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

    max_strain: float = 0.1  # a step is no longer than this, so that the search stays in the nearest basin
    min_strain: float = 1e-13  # a smaller step ends the search, as where the crystal has become very stiff
    contraction: float = 0.9  # a step that is longer than this fraction of the previous one has stalled
    max_stalls: int = 5  # after more stalls within the noise, a pair is stuck at the jump of a table at its cutoff
    max_steps: int = 500  # a minimisation gives up after so many steps; it usually takes under 20


@dataclass(frozen=True, kw_only=True)
class QuasiNewtonOptions:
    """The options of preconditioned L-BFGS, which covers long distances without a Hessian."""

    memory: int = 20  # so many steps and gradient changes are kept; more cost time and gain little
    max_strain: float = 0.06  # the longest step is under a quarter of a bond's well, so that it jumps no barrier
    forgets_long: bool = True  # whether a step that would be longer clears the memory, so that atoms follow the forces
    forgets_concave: bool = True  # whether a step along which the energy curves downwards does so
    sufficient_decrease: float = 1e-4  # the fraction of the predicted decrease that a step must achieve
    max_halvings: int = 12  # a step is halved at most so often; after that, the energy changes only by rounding
    handover: float = 1e-6  # the residual at which Newton's method takes over
    handover_in_noise: float = 1e-3  # if the forces of a table jump, it takes over at this fraction of the noise
    early_handover: float = 0.0  # a larger residual at which the backend's own minimiser takes over from a descent
    max_scaling: float = 1.0  # the last step may soften the isotropic preconditioner by this factor, as shear needs
    # These apply where there is no Newton's method to finish:
    per_tolerance: float = 1e-4  # the last residual is this times sqrt(tolerance); it is 1% of a weak defect's strain
    stuck: float = 1e-4  # the largest residual that jumps of the forces at a cutoff can explain
    max_steps: int = 3000  # a relaxation gives up after so many steps; it usually takes some tens


@dataclass(frozen=True, kw_only=True)
class ContinuationOptions:
    """The options that set the length of a load step, and how far its corrector may move."""

    max_strain: float = 0.08  # over a longer predicted step, a bond's stiffness changes too much to extrapolate
    max_attempts: int = 2000  # a path gives up after so many steps; a smooth one takes some tens
    min_step: float = 0.3  # the shortest step and margin, in resolutions; they put the critical load in the last step
    # On forces alone, a bond may soften abruptly. A step that fails for no visible reason is tried again,
    closer_look: float = 1 / 16  # down to this fraction of the resolution
    # Where the forces have a kink, the corrector fails without any instability. A minimisation then takes the step.
    max_strain_at_kink: float = 0.02  # if it moves further, the kink has ended the branch, as a fold does
    # In a rough table, an instability always seems a short step away. Steps then double in spite of the prediction.
    testing_step: float = 0.2  # a step longer than this fraction of the buckling step tests the prediction
    max_false_alarms: int = 3  # so many must fail in a row; a smooth path has one or two where another mode takes over
    # A correction that is much larger than its prediction has jumped over a fold. The trust radius is the sum of:
    trust_per_predicted: float = 1.5  # this multiple of the predicted strain
    trust_per_applied: float = 0.1  # this multiple of the applied one, for a crystal that only now starts to relax
    trust_for_rounding: float = 1e-5  # and this strain, so that the shortest steps have room for rounding


@dataclass(frozen=True, kw_only=True)
class ProbingOptions:
    """The options of a load step on forces alone. Eigenvalues are relative to the preconditioner, so about 1."""

    residual_per_strain: float = 3e-3  # a step leaves this fraction of its applied strain; beyond a fold, more remains
    max_residual: float = 1e-5  # a long step leaves no larger residual than this
    max_iterations: int = 30  # this limits the corrector, the modes and the tangent; each usually takes under ten
    patience: int = 5  # after so many corrections without a new lowest residual, no equilibrium is near
    min_trust_radius: float = 0.02  # a soft mode magnifies the previous residual to a part of this, in any step
    probe_strain: float = 1e-3  # a mode's softening is measured over this strain, so that it exceeds the errors
    # The subspace iteration for the lowest modes:
    modes: int = 2  # one state hands so many modes to the next
    random_steps: int = 6  # so many steps from a random vector magnify a mode without stiffness some hundred times
    mode_accuracy: float = 0.02  # a squared residual may be this fraction of the eigenvalue, or of this value if larger
    tangent_accuracy: float = 0.05  # the relative residual of a tangent, which only predicts the next state


@dataclass(frozen=True, kw_only=True)
class FoldOptions:
    """The options of the search for a fold at prescribed displacements. Loads count in resolutions."""

    max_distance: float = 0.2  # the search starts within this fraction of the load, which is about one load step
    max_resolutions: float = 5000  # it also starts within this distance; from further away, it needs too many samples
    retry: float = 0.25  # after a failure, the search waits until the distance has fallen to this fraction
    min_cosine: float = 0.3  # the path must have this cosine with the mode; at a bifurcation, it is normal to the mode
    max_strain: float = 0.03  # this limits the way to a new sample and its correction, so that no fold is skipped
    max_samples: int = 12  # the search gives up after so many samples; three suffice if the guess is good
    drop: float = 0.45  # the samples aim this far below the maximum, on both sides of it
    max_fall: float = 4.0  # the sample beyond the maximum lies at most this far below it, where a parabola still fits
    accuracy: float = 0.15  # this error of a sample's load gives the maximum to about a fifth of the resolution
    # The corrector:
    mode_error: float = 0.1  # the fraction of the other unbalanced forces that acts on the load
    max_corrections: int = 15  # a sample is given up after so many corrections; most take two to five
    # With a Hessian:
    min_resolution: float = 2e-5  # to a bracket narrower than this fraction of the load, load steps converge faster
    max_resolution: float = 2e-3  # a few load steps reach a wider bracket, and extrapolate the load more accurately
    shift: float = 0.02  # this fraction of the modulus makes the Hessian near a fold positive, for a preconditioner


@dataclass(frozen=True, kw_only=True)
class SaddleOptions:
    """The options of the search for a path of least energy between two minima."""

    # The string of images:
    image_accuracy: float = 3e-3  # an image's energy may be wrong by this fraction of the rise around it
    string_accuracy: float = 0.01  # while the string relaxes, it may be wrong by this fraction of the whole range
    max_sweeps: int = 30  # the string relaxes at most so often; it need not settle, since each saddle is confirmed
    max_image_steps: int = 60  # an image usually takes under ten, and need not converge
    max_strain: float = 0.35  # two images are at most this far apart; a hump is wider, since a bond changes its well
    max_fraction: float = 0.4  # they are also at most this fraction of the way apart, which gives four segments
    near_end: float = 0.25  # a hump within this fraction of a segment from a minimum is narrower than the segment
    max_bisections: int = 12  # a hump that so many bisections do not resolve is too narrow to hold anything
    max_images: int = 60  # a string with more images has lost its way
    images: int = 3  # the final path has so many between a minimum and a saddle; they define a smooth curve
    # The saddles:
    accuracy: float = 1e-6  # a saddle's energy may be wrong by this fraction of its height
    max_corrections: int = 80  # a saddle usually takes ten to thirty
    patience: int = 10  # after so many corrections without smaller forces, no saddle is near
    trust_radius: float = 0.25  # a larger correction has left the hump
    max_climbs: int = 8  # a guess climbs along its lowest mode at most so often; twice usually suffices
    max_attempts: int = 4  # so many strings may seek one saddle; each is twice as fine, or avoids a higher ridge
    max_saddles: int = 12  # a path may have so many saddles; a rough table gives up to about six
    flat: float = 0.0  # an eigenvalue below this fraction of the modulus is not resolved, and may have either sign
    min_gain: float = 1e-3  # a second negative mode that gains less than this fraction of the height is only a kink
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
