"""Tests the reading of beam powers from drive-test logs.

The logs differ in their layout, their codes for missing readings and their position columns. A
sweep is the set of beam powers measured at one instant.
"""

import numpy as np
import pytest
from helpers import SELECTION, make
from scipy.io import savemat

import beam_env

PREDICTION = "beam_env:BeamPrediction-v0"
FORMS = [".csv", ".npz", ".mat"]
DRIVE, TIME = np.repeat([7, 3], 5), np.tile(np.arange(5) / 10, 2)
LEVELS = np.random.default_rng(0).uniform(-110, -60, (10, 6)).round(2)
RANKING = np.argsort(-LEVELS, axis=1)[:, :3]
STRONGEST = np.take_along_axis(LEVELS, RANKING, 1)
HEARD = np.where(STRONGEST[:, -1:] <= LEVELS, LEVELS, np.nan)
METRES = np.column_stack([np.arange(10) * 5.58, 20 - np.arange(10) * 1.11412])
# At 60° of latitude, a degree is 111,412 m to the north and 55,800 m to the east.
LATITUDE, LONGITUDE = 60 + METRES[:, 1] / 111_412, 10 + METRES[:, 0] / 55_800
UTM_SITE = np.array([691_000.0, 5_334_000.0])


@pytest.fixture
def save(tmp_path):
    def save(columns, form=".csv"):
        file = tmp_path / f"log{form}"
        if form == ".csv":
            rows = [columns, *zip(*columns.values(), strict=True)]
            file.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
        elif form == ".npz":
            np.savez(file, **columns)
        else:
            savemat(file, columns)
        return file

    return save


def by_reading(levels=LEVELS, names=("drive", "time_s", "ssb_index", "rsrp_dbm"), **by_sweep):
    """Return the columns of a log with one row for each reading of one beam."""
    sweep, beam = np.nonzero(~np.isnan(levels))
    columns = dict(zip(names, (DRIVE[sweep], TIME[sweep], beam, levels[sweep, beam]), strict=True))
    return columns | {name: values[sweep] for name, values in by_sweep.items()}


def by_rank(beam="ssb_index_{}", power="rsrp_{}", beams=RANKING, levels=STRONGEST):
    """Return the columns of a log of each sweep's three strongest beams and their powers."""
    columns = {"sequence": DRIVE}
    for rank in range(3):
        columns |= {beam.format(rank + 1): beams[:, rank], power.format(rank + 1): levels[:, rank]}
    return columns


def by_beam(levels=LEVELS, name="beam_{}_dbm", **more):
    """Return the columns of a log with one row for each sweep and one column for each beam."""
    return {"sequence": DRIVE, **more} | {name.format(n): x for n, x in enumerate(levels.T)}


def rows_of(columns, rows):
    return {name: values[rows] for name, values in columns.items()}


def assert_reads(file, levels, **options):
    """Assert that a file loads as two drives of five sweeps with these levels in dB. Return it."""
    powers = beam_env.load_powers(file, **options)
    np.testing.assert_allclose(10 * np.log10(powers.power), levels)
    assert powers.bounds.tolist() == [0, 5, 10]
    return powers


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("levels", [LEVELS, HEARD], ids=["all", "strongest"])
def test_one_reading_to_a_row(levels, form, save):
    file = save(by_reading(levels, x=METRES[:, 0], y=METRES[:, 1]), form)
    np.testing.assert_allclose(assert_reads(file, levels).position, METRES)


@pytest.mark.parametrize(
    "names",
    [
        ("UE ID", "Timestamp", "SSB Idx", "SS-RSRP (dBm)"),
        ("run", "t", "beamId", "rxPower"),
        ("seq", "sample", "CRI", "L1-RSRP"),
        ("Log File", "meas_id", "beam_num", "NR5G SS-RSRP"),
        ("route", "GPS Time", "tx_beam", "NR_SS_RSRP"),
    ],
)
def test_a_log_may_spell_its_columns_in_many_ways(names, save):
    assert_reads(save(by_reading(names=names) | {"tx_power": [30] * 60, "rsrq": [-9] * 60}), LEVELS)


def test_a_log_may_be_sorted_by_beam_or_by_time(save):
    log = by_reading(HEARD)
    for key in ("ssb_index", "time_s"):
        order = np.lexsort((-log["drive"], log[key]))
        order = np.roll(order, -np.argmax(log["drive"][order] == 7))  # the first drive stays first
        assert_reads(save(rows_of(log, order)), HEARD)


def test_a_scanner_may_stamp_each_reading_with_its_own_time(save):
    assert_reads(save(by_reading() | {"time_s": np.arange(60) / 100}), LEVELS)
    with pytest.raises(ValueError, match=r"single beam.*`sample`"):
        beam_env.load_powers(save(by_reading(np.where(STRONGEST[:, :1] == LEVELS, LEVELS, np.nan))))


def test_a_time_that_changes_within_a_round_of_beams_is_named(save):
    with pytest.warns(UserWarning, match="fixed order"):
        beam_env.load_powers(save(by_reading() | {"time_s": np.arange(60) // 2}))


def test_dates_are_sorted_and_a_stray_time_is_refused(save):
    log = by_reading(HEARD)
    start = np.datetime64("2026-03-31T23:59:58")
    log["time_s"] = (start + np.rint(10 * log["time_s"]).astype(int)).astype(str)
    assert_reads(save(rows_of(log, np.lexsort((log["ssb_index"], -log["drive"])))), HEARD)
    log["time_s"][-1] = "Total"
    with pytest.raises(ValueError, match="line 31: time_s is 'Total'"):
        beam_env.load_powers(save(log))


@pytest.mark.filterwarnings("ignore:.*-120 dB occurs")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("weakest_dbm", [-115.0, -125.0])  # the padding need not be the lowest
def test_ranks_padded_with_a_real_beam_get_a_remedy_that_works(save, form, weakest_dbm):
    beams = np.tile([0, 1, 2], (10, 1))
    levels = STRONGEST.copy()
    levels[1, 2] = weakest_dbm
    expected = levels.copy()
    beams[::2, 2], levels[::2, 2], expected[::2, 2] = 0, -120, np.nan
    file = save(by_rank(beams=beams, levels=levels), form)
    with pytest.raises(ValueError, match=r"beam 0\. .*pass power_missing=-120 ") as refusal:
        beam_env.load_powers(file)
    assert "`sequence`" not in str(refusal.value)
    assert_reads(file, expected, missing=-120)


def test_one_wrong_beam_index_is_not_called_padding(save):
    beams = RANKING.copy()
    beams[4, 1] = beams[4, 0]
    with pytest.raises(ValueError, match="two different readings") as refusal:
        beam_env.load_powers(save(by_rank(beams=beams)))
    assert "power_missing" not in str(refusal.value)


def test_power_missing_is_not_suggested_where_other_clashes_would_remain(save):
    levels = LEVELS.copy()
    levels[0, 0] = -111  # the log's weakest reading is part of the first clash
    log = by_reading(levels)
    del log["drive"]  # so the two drives' sweeps are merged
    with pytest.raises(ValueError, match=r"two different readings of beam 0.*`sequence`"):
        beam_env.load_powers(save(log))


def test_drives_without_labels_are_not_merged_in_silence(save):
    log = by_reading()
    later = 3600 * (log.pop("drive") == 3)
    with pytest.raises(ValueError, match=r"two different readings of beam 0.*`sequence`"):
        beam_env.load_powers(save(log))
    with pytest.warns(UserWarning, match="line 32: time_s jumps"):
        beam_env.load_powers(save(log | {"time_s": log["time_s"] + later}))
    assert_reads(save(log), LEVELS, sequence=later)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "names", [("ssb_index_{}", "rsrp_{}"), ("beam_{}", "power_{}"), ("top{}_beam", "top{}_rsrp")]
)
def test_the_strongest_beams_by_rank(names, form, save):
    assert_reads(save(by_rank(*names), form), HEARD)


@pytest.mark.parametrize("form", FORMS[1:])
def test_the_strongest_beams_as_two_matrices(form, save):
    assert_reads(save({"sequence": DRIVE, "beam_index": RANKING, "rsrp": STRONGEST}, form), HEARD)
    whole = {"sequence": DRIVE, "beams": np.argsort(-LEVELS), "power_db": LEVELS}
    assert_reads(save(whole, form), LEVELS)
    assert_reads(save(whole | {"power_db": -np.sort(-LEVELS)}, form), LEVELS)


@pytest.mark.parametrize(
    ("beam", "level"),
    [("", ""), ("N/A", "N/A"), (-1, -999), (0, 0), (255, 0), (255, -111), (-1, -111)],
)
def test_a_rank_may_be_empty(beam, level, save):
    beams, levels, expected = RANKING.astype(object), STRONGEST.astype(object), HEARD.copy()
    beams[:2, 2], levels[:2, 2], expected[[0, 1], RANKING[:2, 2]] = beam, level, np.nan
    assert_reads(save(by_rank(beams=beams, levels=levels)), expected, missing=(0, -999))


def test_ranks_without_their_beams_are_named(save):
    with pytest.warns(UserWarning, match="strongest first"):
        beam_env.load_powers(save(by_rank(beam="which_{}")))
    log = by_rank()
    log["diff_rsrp_3"] = log.pop("rsrp_3") - log["rsrp_1"]
    with pytest.warns(UserWarning, match="ssb_index_3 is not read"):
        beam_env.load_powers(save(log))


def test_the_values_tell_whether_a_numbered_beam_is_an_index_or_a_power(save):
    assert_reads(save(by_rank("beam_{}", "sinr_{}")), HEARD)
    for levels in (LEVELS, LEVELS.round()):
        assert_reads(save(by_beam(levels + 90, "snr_{}") | by_beam(levels, "beam_{}")), levels)


def test_the_best_beam_beside_a_whole_sweep_changes_nothing(save):
    best = {"best_beam": RANKING[:, 0], "best_rsrp": STRONGEST[:, 0]}
    for name in ("rsrp_{}", "SSB{} RSRP (dBm)"):
        assert_reads(save(by_beam(name=name, **best)), LEVELS)


def test_other_columns_beside_one_reading_to_a_row_change_nothing(save):
    best = {"best_beam": RANKING[:, 0].repeat(3), "best_rsrp": STRONGEST[:, 0].repeat(3)}
    for others in (best, {"no_of_beams": [3] * 30}, {"timezone": ["UTC"] * 30}):
        assert_reads(save(others | by_reading(HEARD)), HEARD)


def test_a_second_kind_of_reading_is_named(save):
    log = by_reading() | {"csi_rsrp": LEVELS.ravel() + 3}
    with pytest.warns(UserWarning, match="rsrp_dbm is read as the power, and csi_rsrp is not"):
        assert_reads(save(log), LEVELS)
    with pytest.raises(ValueError, match="both SSBs and CSI-RS"):
        beam_env.load_powers(save(log | {"cri": log["ssb_index"]}))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_differential_report_is_not_read_as_powers(sign, save):
    levels = np.c_[STRONGEST[:, 0], sign * (STRONGEST[:, :1] - STRONGEST[:, 1:]).clip(max=30)]
    with pytest.raises(ValueError, match="differential report"):
        beam_env.load_powers(save(by_rank(levels=levels)))


def test_tenths_of_a_decibel_are_named(save):
    with pytest.raises(ValueError, match="tenths"):
        beam_env.load_powers(save(by_beam(10 * LEVELS)))


def test_ranks_from_zero_or_in_arrays_are_not_taken_for_beams_in_silence(save):
    arrays = {"sequence": DRIVE, "power_db": STRONGEST}
    assert_reads(arrays | {"topk_idx": RANKING}, HEARD)
    table = by_beam(STRONGEST, "rsrp_{}") | by_beam(RANKING, "resource_{}")
    for source in (arrays | {"which": RANKING}, save(table)):
        with pytest.warns(UserWarning, match="strongest first"):
            beam_env.load_powers(source)


@pytest.mark.parametrize("form", FORMS)
def test_several_users_on_one_drive_are_named(form, save):
    sweeps = by_beam() if form == ".csv" else {"sequence": DRIVE, "power_db": LEVELS}
    assert_reads(save(sweeps | {"ue_id": DRIVE + 1}, form), LEVELS)
    with pytest.warns(UserWarning, match="ue_id changes within a drive"):
        beam_env.load_powers(save(sweeps | {"ue_id": np.arange(10) % 2}, form))


def test_beams_counted_from_one(save):
    log = by_reading()
    assert_reads(save(log | {"ssb_index": log["ssb_index"] + 1}), LEVELS)
    file = save(by_rank(beams=RANKING + 1))
    with pytest.warns(UserWarning, match=r"from 0 or from 1.*power_beams"):
        beam_env.load_powers(file)
    assert_reads(file, np.c_[HEARD, np.full((10, 2), np.nan)], beams=(1, 8))
    with pytest.raises(ValueError, match="beam 6, which is no index from 0 to 5"):
        beam_env.load_powers(file, beams=(0, 5))


@pytest.mark.parametrize("form", FORMS)
def test_one_cell_is_picked_from_several(form, save):
    ours, theirs = (by_reading(LEVELS - n, pci=np.full(10, 101 + n)) for n in (0, 1))
    file = save({name: np.c_[ours[name], theirs[name]].ravel() for name in ours}, form)
    with pytest.raises(ValueError, match=r"several cells.*101, 102.*power_cell"):
        beam_env.load_powers(file)
    assert_reads(file, LEVELS - 1, cell=102)
    with pytest.raises(ValueError, match="no cell 5"):
        beam_env.load_powers(file, cell=5)


def test_a_neighbour_cell_among_the_ranks_or_the_sweeps(save):
    cells = {f"pci_{rank}": np.full(10, 9 if rank == 3 else 4) for rank in (1, 2, 3)}
    expected = np.where(STRONGEST[:, 1:2] <= LEVELS, LEVELS, np.nan)
    assert_reads(save(by_rank() | cells), expected, cell=4, beams=(0, 5))
    file = save(by_beam(cell_id=np.array(list("aaabbaabbb"))))
    with pytest.warns(UserWarning, match="several cells"):
        beam_env.load_powers(file)
    powers = beam_env.load_powers(file, cell="b")
    np.testing.assert_allclose(10 * np.log10(powers.power), LEVELS[[3, 4, 7, 8, 9]])


@pytest.mark.parametrize("code", [0, -1, -999, -999.9, -200, -156, -32768, 255, 2147483647])
def test_a_code_is_a_missing_reading(code, save):
    coded = np.nan_to_num(HEARD, nan=code)
    for source in (save(by_beam(coded)), {"sweeps": coded, "sequence": DRIVE}):
        with pytest.warns(UserWarning, match=f"{code} dB .* missing reading"):
            assert_reads(source, HEARD)
        assert_reads(source, HEARD, missing=code)


def test_a_floor_that_may_be_a_power_is_kept_and_named(save):
    floored = np.nan_to_num(HEARD, nan=-120)
    file = save(by_beam(floored))
    with pytest.warns(UserWarning, match="-120 dB occurs 30 times"):
        assert_reads(file, floored)
    assert_reads(file, HEARD, missing=-120)


def test_readings_that_resemble_codes_stay(save):
    from_peak = LEVELS - LEVELS.max(1, keepdims=True)
    for levels in (from_peak, LEVELS - LEVELS.max(), (LEVELS - 60).clip(-156), LEVELS.round() + 80):
        assert_reads(save(by_beam(levels)), levels)
    standing = np.tile([-120.0, -125, -131, -133, -140, -163], (10, 1))
    assert_reads(save(by_beam(standing)), standing)
    floored = np.nan_to_num(HEARD, nan=-200)
    assert_reads(save(by_beam(floored)), floored, missing=False)


def test_a_negative_code_does_not_turn_linear_powers_into_decibels():
    arrays = {"sweeps": np.where(LEVELS > -75, 10 ** (LEVELS / 10), -999), "sequence": DRIVE}
    with pytest.raises(ValueError, match="power_unit"):
        beam_env.load_powers(arrays)
    with pytest.raises(ValueError, match="power_missing"):
        beam_env.load_powers(arrays, unit="linear")
    assert_reads(arrays, np.where(LEVELS > -75, LEVELS, np.nan), unit="linear", missing=-999)


@pytest.mark.parametrize(
    ("east", "north", "metres_per_unit"),
    [
        ("east_m", "north_m", 1),
        ("x_coord", "y_coord", 1),
        ("x_feet", "y_feet", 0.3048),
        ("UE X (m)", "UE Y (m)", 1),
        ("pos_x_km", "pos_y_km", 1000),
    ],
)
def test_positions_in_columns(east, north, metres_per_unit, save):
    x, y = METRES.T / metres_per_unit
    file = save(by_beam(**{north: y, east: x, "z": x}))
    np.testing.assert_allclose(beam_env.load_powers(file).position, METRES)


@pytest.mark.parametrize("form", FORMS)
def test_degrees_need_an_origin_and_then_share_its_frame(form, save):
    log = by_reading(lon=LONGITUDE, lat=LATITUDE)
    with pytest.warns(UserWarning, match=r"degrees.*power_origin"):
        assert beam_env.load_powers(save(log, form)).position is None
    with pytest.warns(UserWarning, match="latitude and then the longitude"):
        beam_env.load_powers(save(log, form), origin=(10, 60))
    for drive in (7, 3):
        file = save(rows_of(log, log["drive"] == drive), form)
        position = beam_env.load_powers(file, origin=(60, 10)).position
        np.testing.assert_allclose(position, METRES[drive == DRIVE], atol=0.01)
    file = save(log | {"site_lat": [60] * 60, "site_lon": [10] * 60}, form)
    np.testing.assert_allclose(beam_env.load_powers(file).position, METRES, atol=0.01)


def test_of_metres_and_degrees_those_of_the_origin_are_read(save):
    east, north = (METRES + UTM_SITE).T
    log = by_beam(utm_e=east, utm_n=north)
    with pytest.warns(UserWarning, match="east and north in metres"):
        assert beam_env.load_powers(save(log), origin=(60, 10)).position is None
    file = save(log | {"Lat [deg N]": LATITUDE, "Lon [deg E]": LONGITUDE})
    for origin in (UTM_SITE, (60, 10)):
        position = beam_env.load_powers(file, origin=origin).position
        np.testing.assert_allclose(position, METRES, atol=0.01)


def test_positions_that_are_not_found_are_named(save):
    with pytest.warns(UserWarning, match="lat is not read"):
        beam_env.load_powers(save(by_beam(lat=LATITUDE, lgt=LONGITUDE)))
    with pytest.warns(UserWarning, match="power_origin has no positions"):
        beam_env.load_powers(save(by_beam()), origin=(60, 10))


def test_degrees_are_not_taken_for_metres():
    arrays, degrees = {"power_db": LEVELS, "sequence": DRIVE}, np.c_[LATITUDE, LONGITUDE]
    with pytest.warns(UserWarning, match="look like degrees"):
        assert beam_env.load_powers(arrays | {"position": degrees}).position is None
    assert (beam_env.load_powers(arrays | {"position_m": degrees}).position == degrees).all()


@pytest.mark.parametrize("form", FORMS[1:])
def test_a_height_is_dropped(form, save):
    arrays, position = {"power_db": LEVELS, "sequence": DRIVE}, np.c_[METRES, np.ones(10)]
    for more in (
        {"position": position},
        {"position": position.T},
        {"position": position + 50, "bs_position": np.array([50, 50, 25])},
    ):
        np.testing.assert_allclose(beam_env.load_powers(save(arrays | more, form)).position, METRES)
    with pytest.warns(UserWarning, match=r"shape \(10, 4\)"):
        beam_env.load_powers(save(arrays | {"position": np.ones((10, 4))}, form))


def test_utm_is_shown_only_from_an_origin(save):
    east, north = (METRES + UTM_SITE).T
    east[2] = north[2] = 0  # no fix
    arguments = {"powers": save(by_beam(easting=east, northing=north)), "position_error_m": 0}
    with pytest.raises(ValueError, match=r"UTM.*power_origin"):
        make(PREDICTION, **arguments)
    data = beam_env.prediction_data(make(PREDICTION, power_origin=UTM_SITE, **arguments))
    np.testing.assert_allclose(data["position"], METRES[[0, 1, 1, *range(3, 10)]], atol=1e-5)


def test_independent_users_are_predicted_and_not_tracked(save):
    log = by_reading(ue_id=np.arange(10))
    del log["drive"], log["time_s"]
    data = beam_env.prediction_data(make(PREDICTION, powers=save(log), set_b=[0, 3]))
    np.testing.assert_allclose(data["targets"][:, 0], LEVELS, rtol=1e-6)
    with pytest.raises(ValueError, match=r"one sample.*prediction env"):
        make(SELECTION, powers=save(log))


def test_the_command_takes_the_options_of_a_log(command, save):
    levels = np.where(np.arange(3) == 2, -120, STRONGEST)
    log = by_rank(beams=RANKING + 1, levels=levels) | {"lat": LATITUDE, "lon": LONGITUDE}
    file = save(log | {"pci": [4] * 10})
    options = "--power-missing=-120,0 --power-beams 1,6 --power-cell 4 --power-origin 60,10"
    assert command(f"export --env selection --powers {file} {options} --output a.npz")[0] == 0
    with np.load("a.npz") as written:
        expected = np.where(STRONGEST[:, 1:2] <= LEVELS, LEVELS, np.nan)
        np.testing.assert_allclose(10 * np.log10(written["power"]), expected)
        np.testing.assert_allclose(written["position"], METRES, atol=0.01)
    file = save(by_beam(np.nan_to_num(HEARD, nan=-200)))
    assert (
        command(f"export --env selection --powers {file} --power-missing false --output b.npz")[0]
        == 0
    )
    with np.load("b.npz") as written:
        assert not np.isnan(written["power"]).any()
