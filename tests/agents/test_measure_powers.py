"""`measure_powers` broadcasts its probes against its powers, and refuses mismatched shapes."""

import pytest
from helpers import HANDSET, SELECTION, arriving_drives, make

torch = pytest.importorskip("torch")
measure_powers = pytest.importorskip("agents.learning", exc_type=ImportError).measure_powers


@pytest.mark.parametrize(
    ("probe_rows", "power_rows"), [((1,), (3,)), ((), (3,)), ((3,), ()), ((2, 1), (1, 3))]
)
def test_probes_and_powers_broadcast(probe_rows, power_rows):
    env = make(HANDSET, rays=arriving_drives(), report_error_db=0)
    probes = torch.randint(768, (*probe_rows, 8))
    power = torch.arange(768.0) + 1 + 1000 * torch.rand(*power_rows, 1)
    torch.testing.assert_close(measure_powers(env, probes, power), probes + power[..., :1])


@pytest.mark.parametrize(("shape", "hint"), [((3, 64), "one row of probes"), ((2, 63), "64")])
def test_shapes_that_do_not_match_are_refused(shape, hint):
    env = make(SELECTION, rays=arriving_drives())
    with pytest.raises(ValueError, match=hint):
        measure_powers(env, torch.zeros(2, 4, dtype=int), torch.rand(shape))
