"""Tests the ray tracing job, and checks imported channels against Sionna RT and DeepMIMO."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from helpers import SCENE, make

import beam_env
from beam_env.channels.drives import drive_vectors
from beam_env.recordings.raytracing import backend
from beam_env.recordings.raytracing.tracer import Tracer

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore"),  # those libraries give warnings of their own
]
FREQUENCY, SITE = 3.5e9, [-30.0, 2.0, 9.0]
USERS = [[x, y, 1.5] for x in (0.0, 2.0, 4.0) for y in (-1.0, 1.0)]
SOLVER = {"max_depth": 2, "samples_per_src": 20_000, "refraction": False, "synthetic_array": True}


@pytest.fixture(scope="module")
def rt():
    try:
        return backend.import_sionna()[0]
    except ImportError as error:
        pytest.skip(str(error))


def traced(rt, columns=1, rows=1, pattern="iso", orientation=(0, 0, 0)):
    """Return Sionna's street canyon scene, and the paths that Sionna finds in it."""
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = FREQUENCY
    scene.tx_array = rt.PlanarArray(
        num_rows=rows, num_cols=columns, pattern=pattern, polarization="V"
    )
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("site", position=SITE, orientation=list(map(float, orientation))))
    for number, place in enumerate(USERS):
        scene.add(rt.Receiver(f"user-{number}", position=place))
    return scene, rt.PathSolver()(scene, **SOLVER)


def our_vectors(drives, **arguments):
    """Return the scene env's channel vectors for the first drive."""
    options = make(SCENE, rays=drives, **arguments).unwrapped.settings.channel_options()
    return drive_vectors(dataclasses.replace(options, amplitude=1.0), 0)


def test_a_traced_ray_obeys_geometry_and_friis_and_a_killed_run_resumes(rt, tmp_path, monkeypatch):
    (tmp_path / "sites.csv").write_text("x,y,z,facing_deg\n-30,2,9,0\n")
    (tmp_path / "routes.csv").write_text(
        "sequence,x,y,z\n1,0,0,1.5\n1,4,0,1.5\n2,5,1,1.5\n2,9,1,1.5\n"
    )
    plan = {
        "sites": tmp_path / "sites.csv",
        "routes": tmp_path / "routes.csv",
        "num_samples": 5000,
        "max_depth": 1,
    }

    def stop(done, total):
        if done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        beam_env.raytrace("simple_street_canyon", tmp_path / "out.npz", **plan, progress=stop)
    calls, trace = [], Tracer.rays
    monkeypatch.setattr(Tracer, "rays", lambda *given: calls.append(1) or trace(*given))
    beam_env.raytrace("simple_street_canyon", tmp_path / "out.npz", **plan)
    drives = beam_env.load_drives(tmp_path / "out.npz")
    assert len(calls) == 1 and len(drives) == 2 and drives.los.all()
    offset = drives.position.astype(float) - drives.bs_position
    distance, wavelength = np.linalg.norm(offset, axis=1), 299_792_458 / 28e9
    np.testing.assert_allclose(
        np.abs(drives.gain[:, 0]), wavelength / (4 * np.pi * distance), rtol=1e-3
    )
    np.testing.assert_allclose(drives.zenith_t[:, 0], np.arccos(offset[:, 2] / distance), atol=1e-4)
    np.testing.assert_allclose(
        drives.azimuth_t[:, 0], np.arctan2(offset[:, 1], offset[:, 0]), atol=1e-4
    )
    assert (
        np.abs(np.angle(drives.gain[:, 0] * np.exp(2j * np.pi * distance / wavelength))).max()
        < 0.02
    )


def test_missing_llvm_says_what_to_install(monkeypatch):
    monkeypatch.setenv("DRJIT_LIBLLVM_PATH", "no-such-library.so")
    with pytest.raises(ImportError, match="apt-get install libllvm19"):
        backend._choose_llvm()


@pytest.mark.parametrize(("columns", "rows", "element"), [(8, 1, "isotropic"), (4, 3, "tr38901")])
def test_our_channel_is_sionnas(rt, columns, rows, element):
    """Sionna refers phases to the array's middle, and numbers antennas down each column."""
    drives = beam_env.drives_from_sionna(traced(rt)[1], facing_deg=20)
    pattern, gain_dbi = ("iso", 0) if element == "isotropic" else (element, 8)
    paths = traced(rt, columns, rows, pattern, (np.radians(20), 0, 0))[1]
    a, tau = np.array(paths.a[0]) + 1j * np.array(paths.a[1]), np.array(paths.tau, float)
    theirs = (a[:, 0, 0] * np.exp(-2j * np.pi * FREQUENCY * tau)).sum(-1)
    theirs = theirs.reshape(-1, columns, rows)[..., ::-1].swapaxes(1, 2).reshape(len(USERS), -1)
    zenith, azimuth = drives.departures()
    middle = (
        np.pi * ((columns - 1) * np.sin(zenith) * np.sin(azimuth) + (rows - 1) * np.cos(zenith)) / 2
    )
    centred = dataclasses.replace(drives, gain=drives.gain * np.exp(-1j * middle))
    ours = our_vectors(centred, array=f"{columns}x{rows}", element=element) * 10 ** (gain_dbi / 20)
    assert np.abs(ours - theirs).max() < 1e-3 * np.abs(theirs).max() and drives.los.all()
    with pytest.raises(ValueError, match="num_rows=1"):
        make(SCENE, rays=paths)


def test_our_channel_is_deepmimos(rt, tmp_path, monkeypatch):
    deepmimo = pytest.importorskip("deepmimo")
    from deepmimo.exporters.sionna_exporter import sionna_exporter

    monkeypatch.chdir(tmp_path)
    scene, paths = traced(rt)
    # The converter takes arrays of one entry for scalars, which NumPy 2.3 and later refuse.
    monkeypatch.setattr(
        "deepmimo.converters.sionna_rt.sionna_materials.float",
        lambda v: np.asarray(v).item(),
        raising=False,
    )
    sionna_exporter(scene, paths, SOLVER | {"frequency": FREQUENCY, "bandwidth": 1e6}, "canyon")
    name = deepmimo.convert("canyon", overwrite=True)
    dataset, folder = deepmimo.load(name), Path(deepmimo.get_scenario_folder(name))
    Path("route.csv").write_text(
        "\n".join(["sequence,time_s,x,y", *(f"1,{t},{x},{y}" for t, (x, y, _) in enumerate(USERS))])
    )
    route = {"routes": "route.csv", "period_s": 1, "facing_deg": 0}
    for shape in ((8, 1), (4, 3)):
        parameters = deepmimo.ChannelParameters()
        parameters.bs_antenna.shape, parameters.freq_domain = np.array(shape), False
        theirs = dataset.compute_channels(parameters)[:, 0].sum(-1)
        # DeepMIMO's own channels leave the carrier's phase out, as its converter did.
        drives = beam_env.load_deepmimo(folder, has_carrier_phase=True, **route)
        ours = our_vectors(drives, array="{}x{}".format(*shape), element="isotropic")
        assert np.abs(ours - theirs).max() < 1e-3 * np.abs(theirs).max()
    both = beam_env.load_deepmimo(folder, **route), beam_env.drives_from_sionna(paths)
    converted, direct = (our_vectors(drives) for drives in both)
    assert np.abs(converted - direct).max() < 1e-3 * np.abs(direct).max()
