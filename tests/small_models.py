"""Small machine-learned models of tungsten, in the formats of their pair styles.

Each is a rough fit to the potential of Finnis and Sinclair, Philosophical Magazine A 50, 45 (1984).
"""

import pickle
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev, polynomial

RANGE, PAIR_RANGE, SHORTEST = 4.400224, 3.25, 2.0  # angstrom
DISTANCES = np.linspace(SHORTEST, RANGE, 200)
DENSITIES = np.linspace(8, 60, 100)  # the perfect crystal has 31


def pair_energy(r):
    return np.minimum(r - PAIR_RANGE, 0) ** 2 * (47.1346499 - 33.7665655 * r + 6.2541999 * r**2)


def density(r):
    return np.minimum(r - RANGE, 0) ** 2


def embedding_energy(rho):
    return -1.896373 * np.sqrt(rho)


def fit(columns, values):
    return np.linalg.lstsq(columns, values, rcond=1e-8)[0]


def write_mtp(path: Path, scales=(1.0,)) -> None:
    """Write a moment tensor potential with one species for each scale, which multiplies its pair energy."""

    def braces(numbers):
        return "{" + ", ".join(f"{number:.15e}" for number in numbers) + "}"

    size, x = 12, 2 * (DISTANCES - SHORTEST) / (RANGE - SHORTEST) - 1
    pair = fit(chebyshev.chebvander(x, size - 1) * density(DISTANCES)[:, None], pair_energy(DISTANCES) / 2)
    constant, *powers = polynomial.polyfit(DENSITIES, embedding_energy(DENSITIES), 3)
    radial = [
        f"\t\t{i}-{j}\n\t\t\t{braces(pair * (first + second) / 2)}\n\t\t\t{braces(np.eye(size)[0])}"
        for i, first in enumerate(scales)
        for j, second in enumerate(scales)
    ]
    lines = [
        *("MTP", "version = 1.1.0", "potential_name = small", "scaling = 1", f"species_count = {len(scales)}"),
        *("potential_tag = ", "radial_basis_type = RBChebyshev", f"\tmin_dist = {SHORTEST}", f"\tmax_dist = {RANGE}"),
        *(f"\tradial_basis_size = {size}", "\tradial_funcs_count = 2", "\tradial_coeffs", *radial),
        # The moments are the pair energy, the density, its square and its cube.
        *("alpha_moments_count = 4", "alpha_index_basic_count = 2", "alpha_index_basic = {{0, 0, 0, 0}, {1, 0, 0, 0}}"),
        *("alpha_index_times_count = 2", "alpha_index_times = {{1, 1, 1, 2}, {1, 2, 1, 3}}"),
        *("alpha_scalar_moments = 4", "alpha_moment_mapping = {0, 1, 2, 3}"),
        *(f"species_coeffs = {braces([constant] * len(scales))}", f"moment_coeffs = {braces([1, *powers])}"),
    ]
    path.write_text("\n".join(lines) + "\n")


def write_n2p2(folder: Path) -> None:
    """Write a network with radial symmetry functions and one hidden layer.

    Its training range is that of the bulk, so an atom at a free surface counts as extrapolation.
    """
    centres, width = np.linspace(SHORTEST, RANGE, 12), 6.0

    def symmetry_functions(r):
        return np.exp(-width * (r[:, None] - centres) ** 2) * (1 + np.cos(np.pi * r[:, None] / RANGE)) / 2

    columns = symmetry_functions(DISTANCES)
    pair, rho = fit(columns, pair_energy(DISTANCES) / 2), fit(columns, density(DISTANCES))
    # The first neuron passes on the pair energy in the linear part of tanh. The others give the embedding energy.
    slope, biases = 1 / 40, np.array([0.5, 0.0, -0.5, -1.0])
    neurons = np.column_stack([np.tanh(slope * DENSITIES[:, None] + biases), np.ones(len(DENSITIES))])
    first_layer = np.column_stack([pair / 1000, *[slope * rho] * len(biases)])
    weights = [*first_layer.ravel(), 0, *biases, 1000, *fit(neurons, embedding_energy(DENSITIES))]
    bulk = symmetry_functions(3.1652 * np.repeat([0.75**0.5, 1], [8, 6])).sum(axis=0)
    settings = [
        *("number_of_elements 1", "elements W", "cutoff_type 1", "global_hidden_layers_short 1"),
        *(f"global_nodes_short {1 + len(biases)}", "global_activation_short t l"),
        *("scale_symmetry_functions_sigma", "scale_min_short 0", "scale_max_short 1"),
        *(f"symfunction_short W 2 W {width} {centre:.15f} {RANGE}" for centre in centres),
    ]
    folder.mkdir()
    (folder / "input.nn").write_text("\n".join(settings) + "\n")
    np.savetxt(folder / "weights.074.data", weights)
    rows = [[1, k, 0.7 * value - 0.02, 2 * value + 1, 0, 1] for k, value in enumerate(bulk, 1)]
    np.savetxt(folder / "scaling.data", rows, "%d %d %.15f %.15f %d %d")


class UnifiedModel:
    """The potential itself, with the interface that `mliap unified` calls."""

    def __init__(self):
        self.interface, self.element_types, self.ndescriptors, self.nparams = None, ["W"], 1, 1
        self.rcutfac = RANGE / 2

    def compute_descriptors(self, data):
        """The forces need none."""

    compute_gradients = compute_descriptors

    def compute_forces(self, data):
        def slope(function, x):
            return (function(x + 1e-5) - function(x - 1e-5)) / 2e-5

        r, owner = np.linalg.norm(data.rij, axis=1), np.asarray(data.pair_i)
        rho, bonds = np.bincount(owner, density(r))[owner], np.bincount(owner)[owner]
        tension = slope(pair_energy, r) / 2 + slope(embedding_energy, rho) * slope(density, r)
        data.update_pair_energy(pair_energy(r) + 2 * embedding_energy(rho) / bonds)  # LAMMPS halves each
        data.update_pair_forces((tension / r)[:, None] * data.rij)


def write_unified(path: Path) -> None:
    path.write_bytes(pickle.dumps(UnifiedModel()))
