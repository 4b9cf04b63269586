"""The deployment scenarios of TR 38.901, and Sionna's channel model of each."""

import importlib
from typing import Any, NamedTuple

import numpy as np

from beam_env.common.types import Array

USER_HEIGHT_M = 1.5


class Scenario(NamedTuple):
    """The geometry of one of the report's deployment scenarios."""

    model: str  # the name of Sionna's class
    site_height_m: float
    nearest_m: float  # the least horizontal distance from the site that the model allows
    centres_m: tuple[float, float]  # the range of distances from the site to a track's centre


SCENARIOS = {
    "uma": Scenario("UMa", 25.0, 35.0, (45.0, 115.0)),
    "umi": Scenario("UMi", 10.0, 10.0, (20.0, 100.0)),
}


def import_sionna() -> tuple[Any, Any]:
    """Import and return the modules `sionna.phy` and `torch`, or say how to install them."""
    try:
        return importlib.import_module("sionna.phy"), importlib.import_module("torch")
    except ImportError as error:
        raise ImportError(
            f"The channel of TR 38.901 needs Sionna ({error}). In your clone, run: "
            'pip install ".[tr38901]"'
        ) from None


def channel_model(
    scenario: str,
    frequency_hz: float,
    routes: Array,
    sites: Array,
    indoor: Array,
    *,
    site_array: Any = None,
    user_array: Any = None,
    **topology: Array,
) -> Any:
    """Return Sionna's channel model, with each route's positions as the users of one drop.

    Sionna's spatial consistency makes the channel change smoothly along a route, and the routes are
    independent. Unless `topology` says otherwise, all arrays face along +x.

    Args:
        scenario: A key of `SCENARIOS`.
        frequency_hz: The carrier frequency.
        routes: Shape (users, positions, 3), in metres.
        sites: Shape (users, sites, 3). The base stations that each user sees.
        indoor: Shape (users,). Whether each is indoors.
        site_array: The base station's array, as Sionna describes one. By default, one antenna.
        user_array: The same for the user.
        **topology: Further arguments of Sionna's `set_topology`, as NumPy arrays.
    """
    phy, torch = import_sionna()
    steps = routes.shape[1]
    # A panel of 1 × 1 omnidirectional elements, with a single, vertical polarisation.
    antenna = phy.channel.tr38901.PanelArray(1, 1, "single", "V", "omni", frequency_hz)
    model = getattr(phy.channel.tr38901, SCENARIOS[scenario].model)(
        frequency_hz,
        "low",  # the model of the loss through a building's wall
        user_array or antenna,
        site_array or antenna,
        "downlink",
        enable_spatial_consistency=steps > 1,
    )
    arguments = {
        "ut_loc": routes,
        "bs_loc": sites,
        "ut_orientations": 0 * routes,
        "bs_orientations": 0 * sites,
        "ut_velocities": 0 * routes,
        "in_state": indoor[:, None].repeat(steps, 1),
        # One id for all positions tells Sionna that they belong to the same track.
        "spatial_consistency_track_ids": np.zeros(steps, np.int64),
        **topology,
    }

    def tensor(values: Array) -> Any:
        dtype = model.dtype if values.dtype.kind == "f" else None
        return torch.tensor(np.array(values), dtype=dtype, device=model.device)

    model.set_topology(**{name: tensor(values) for name, values in arguments.items()})
    model.return_rays = True
    return model


def mean_gains(model: Any) -> Array:
    """Return each link's linear gain by path loss and shadow fading, (users, sites, positions).

    It reads the large-scale parameters from a private attribute, since no public one has the values
    that Sionna's own channel uses.
    """
    path_loss_db = model._lsp.pathloss.cpu().numpy().astype(float)
    return model._lsp.sf.cpu().numpy() * 10 ** (-path_loss_db / 10)


def k_factors(model: Any) -> Array:
    """Return each link's Rician K-factor, which is 0 without line of sight, like `mean_gains`."""
    return (model._lsp.k_factor * model._scenario.los).cpu().numpy()
