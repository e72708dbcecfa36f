"""`rtk` on simulated receivers."""

import copy
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ambifix
from ambifix.numerics.filter_state import unpack_state
from ambifix.numerics.geodesy import geodetic_of
from ambifix.state import read_memory
from examples.simulated_residuals import local_axes
from tests.support import mistakes
from tests.support.mistakes import MISTAKES, satellites_of, signals_of
from tests.support.observations import CODES, Scene, ecef_of, run
from tests.support.tracking import codes_of


def follow(requests, **options):
    rover = ambifix.Rover(**options)
    return [rover.rtk(**request) for request in requests]


def assert_fixed(answers, truths, within=0.03):
    assert [answer.status for answer in answers] == ["fixed"] * len(truths)
    assert max(map(math.dist, (answer.position for answer in answers), truths)) < within


def test_the_answer_describes_the_position():
    requests, truths = run(3, Scene(speed=0))
    answers = follow(requests, id="a")
    assert_fixed(answers, truths)
    answer = answers[-1]
    assert_allclose([answer.latitude, answer.longitude], [35.01, 139.02], atol=2e-7)
    assert answer.height == pytest.approx(80, abs=0.03)
    assert (answer.id, answer.age_s, answer.warnings) == ("a", 0, ())
    assert answer.horizontal_level < answer.vertical_level <= answer.protection_level < 0.1
    assert np.diag(answer.covariance).argmax() == 2

    used = [
        each for each in satellites_of(requests[-1:], ["rover"]) if each["id"] in answer.satellites
    ]
    sights = (np.array([each["position"] for each in used]) - truths[0]) @ local_axes(truths[0]).T
    design = np.c_[sights / np.linalg.norm(sights, axis=1)[:, None], np.ones(len(used))]
    assert design[:, 2].min() > math.sin(math.radians(15))
    assert answer.hdop**2 == pytest.approx(np.linalg.inv(design.T @ design).diagonal()[:2].sum())


@pytest.mark.parametrize("place", [(0, 0, 0), (89.99, -170, 2800), (-90, 0, 0), (31.5, 35.5, -430)])
def test_geodetic_coordinates_invert_the_closed_formula(place):
    latitude, longitude, height = geodetic_of(*ecef_of(*place))
    back = ecef_of(math.degrees(latitude), math.degrees(longitude), height)
    assert_allclose(back, ecef_of(*place), rtol=0, atol=1e-4)
    assert height == pytest.approx(place[2], abs=1e-4)


@pytest.mark.parametrize(
    ("base", "rover"),
    [
        ((31.5, 35.5, -420), (31.5, 35.52, -20)),
        ((4.2, 73.5, -97), (4.2, 73.51, -90)),
        ((46.5, 8.0, 2300), (46.52, 8.0, 3600)),
        ((-33.0, -70.0, 500), (-33.3, -70.2, 500)),
        ((1.0, 179.999, 10), (1.0, -179.999, 10)),
    ],
)
def test_ranges_are_right_below_the_ellipsoid_on_mountains_and_far_from_the_base(base, rover):
    requests, truths = run(8, Scene(base, rover, interval_s=10))
    assert_fixed(follow(requests)[-2:], truths[-2:], 0.04)


@pytest.mark.parametrize("system", CODES)
def test_all_the_bands_of_a_system(system):
    requests, truths = run(4, Scene(codes={system: CODES[system]}, satellites=36, interval_s=10))
    answer = follow(requests)[-1]
    assert_fixed([answer], truths[-1:])
    assert answer.n_fixed >= len(CODES[system]) * (len(answer.satellites) - 2)


def test_more_signals_than_the_filter_takes():
    requests, truths = run(2, Scene(codes=CODES, satellites=36))
    answers = follow(requests, time_limit_ms=60_000)
    assert_fixed(answers, truths)
    assert len(answers[-1].satellites) > 40
    assert 90 < answers[-1].n_fixed < 128


@pytest.mark.parametrize("base_codes", ["W", "L", "WL"])
def test_mixed_codes_bring_no_quarter_cycle(base_codes):
    """2W and 2L are a quarter cycle apart here. Even satellites give the rover both."""
    requests, truths = run(6, Scene(codes={"G": ("1C", "2W", "2L")}, satellites=36, interval_s=10))
    for name in ("rover", "base"):
        for satellite in satellites_of(requests, [name]):
            kept = (
                base_codes
                if name == "base"
                else ("WL", "W", "WL", "L")[int(satellite["id"][1:]) % 4]
            )
            satellite["signals"] = [s for s in satellite["signals"] if s["code"][1] in "C" + kept]
    answers = follow(requests)
    assert_fixed(answers[2:], truths[2:])
    assert answers[-1].explanation.startswith("Every ambiguity is fixed")


def test_signals_without_a_phase_or_a_code_and_half_cycles():
    requests, truths = run(6)
    for satellite, signal in signals_of(requests, ["rover"]):
        kind = int(satellite["id"][1:]) % 5 if signal["code"] != "1C" else None
        if kind == 0:
            signal["phase"] = None
        elif kind == 1:
            signal["pseudorange"] = math.nan
        elif kind == 2:
            signal |= {"phase": signal["phase"] + 0.5, "half_cycle": True}
    assert_fixed(follow(requests)[1:], truths[1:])


def test_codes_alone_give_a_float():
    requests, truths = run(2)
    for _, signal in signals_of(requests):
        del signal["phase"]
    answer = follow(requests)[-1]
    assert (answer.status, codes_of(answer)) == ("float", ["too_few_signals"])
    assert math.dist(answer.position, truths[-1]) < 2


@pytest.mark.parametrize("count", [0, 3])
def test_too_few_satellites_are_an_answer_that_keeps_the_memory(count):
    requests, truths = run(5, Scene(codes={"G": ("1C", "2W")}, interval_s=5))
    requests[3]["rover"]["satellites"] = requests[3]["rover"]["satellites"][:count]
    answers = follow(requests)
    assert (answers[3].status, answers[3].position, answers[3].satellites) == ("none", None, ())
    assert codes_of(answers[3]) == ["too_few_satellites"]
    assert answers[4].memory == follow(requests[:3] + requests[4:])[-1].memory
    assert_fixed(answers[4:], truths[4:])


@pytest.mark.parametrize("receiver", ["rover", "base"])
def test_a_lock_time_tells_of_a_slip_in_an_epoch_that_was_lost(receiver):
    """All the ambiguities start again, so the floats are as uncertain as at a first epoch."""
    requests, _ = run(5, Scene(interval_s=60))
    del requests[3]

    def variance_after(requests):
        memory = read_memory(follow(requests)[-1].memory, ())
        return unpack_state(memory.filter).P[:3, :3].trace()

    first = variance_after(requests[3:])
    for lock_s, is_slip in ((120, False), (None, False), (119, True)):
        for _, signal in signals_of(requests[3:], [receiver]):
            signal["lock_s"] = lock_s
        assert (variance_after(requests) > first / 2) == is_slip


def test_a_phase_that_leaps_unflagged_costs_only_its_signal():
    requests, truths = run(6)
    leaping = follow(requests[:1])[0].satellites[0]
    for satellite, signal in signals_of(requests[3:], ["rover"]):
        signal["phase"] -= 10**8 * (satellite["id"] == leaping)
    assert_fixed(follow(requests), truths)


def test_an_epoch_may_be_sent_again():
    requests, _ = run(3)
    *_, first, again = follow([*requests, requests[-1]])
    assert_allclose(again.position, first.position, rtol=0, atol=1e-4)
    requests[-1]["rover"]["satellites"].clear()
    assert ambifix.rtk(**requests[-1], memory=first.memory).status == "none"
    with pytest.raises(ambifix.ProblemError, match=r"rover\.time_s"):
        ambifix.rtk(**run(3, seed=1)[0][-1], memory=first.memory)


def test_a_base_that_repeats_until_it_is_too_old():
    requests, truths = run(16, Scene(interval_s=5))
    for request in requests[3:]:
        request["base"] = requests[2]["base"]
    answers = follow(requests)
    assert_fixed(answers[:12], truths[:12], 0.05)
    assert answers[11].age_s == 45
    assert answers[11].protection_level > 2 * answers[2].protection_level
    assert (answers[-1].status, codes_of(answers[-1])) == ("none", ["base_too_old"])


def test_a_base_that_moves():
    requests, truths = run(8, Scene(speed=20, base_speed=25))
    answers = follow(requests)
    assert_fixed(answers, truths)
    assert [codes_of(answer) for answer in answers[2:]] == [[]] * 6


@pytest.mark.parametrize("name", [None, "other"])
def test_a_change_of_base(name):
    requests, truths = run(6)
    others, _ = run(6, Scene(base=(35.03, 139.0, 10.0)), seed=1)
    for request, other in zip(requests[3:], others[3:], strict=True):
        request["base"] = other["base"] | {"id": name}
    answers = follow(requests)
    assert_fixed(answers, truths)
    assert [codes_of(answer) for answer in answers] == [[]] * 3 + [["base_changed"], [], []]


def test_the_options_of_track_apply():
    requests, truths = run(3, Scene(speed=0))
    plain = follow(requests)[-1]
    name = plain.satellites[0]
    assert follow(requests, exclude=[name])[-1].n_fixed == plain.n_fixed - 2
    assert follow(requests, exclude=[f"{name}:f1"])[-1].n_fixed == plain.n_fixed - 1
    assert follow(requests, alert_limit=0.001)[-1].status == "float"
    assert follow(requests, static=True)[-1].covariance.trace() < plain.covariance.trace()
    length = math.dist(truths[0], requests[0]["base"]["position"])
    wrong = follow(requests, known_length={"length": length + 1, "sigma": 0.01})[-1]
    assert (wrong.status, codes_of(wrong)) == ("fixed", ["length_mismatch"])


@pytest.mark.parametrize("fault", ["pseudorange", "orbit", "ephemeris"])
def test_a_faulty_satellite_is_left_out_and_named(fault):
    requests, truths = run(3)
    name = follow(requests[:1])[0].satellites[1]
    for satellite in satellites_of(requests, ["rover", "base"][: 1 + (fault == "orbit")]):
        if satellite["id"] == name and fault == "pseudorange":
            satellite["signals"][0]["pseudorange"] += 299792.458
        elif satellite["id"] == name and fault == "orbit":
            satellite["position"] = (np.array(satellite["position"]) * 1.0001).tolist()
        elif satellite["id"] == name:
            satellite["clock_s"] += 2e-9
    answers = follow(requests)
    assert_fixed(answers, truths)
    assert codes_of(answers[-1]) == ["faulty_satellite"]
    assert name in answers[-1].warnings[0].message
    assert name not in answers[-1].satellites


@pytest.mark.parametrize("are_aligned", [True, False])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named_until_it_is_mended(mistake, are_aligned):
    make, codes = MISTAKES[mistake]
    requests, truths = run(8)
    if not are_aligned:
        mistakes.unaligned(requests)
    make(requests[:4])
    answers = follow(requests)
    assert answers[0].status != "fixed"
    for answer in answers[not are_aligned : 4]:
        assert answer.status == "none"
        assert set(codes_of(answer)) <= codes
    assert_fixed(answers[6:], truths[6:])


def test_an_alarm_on_the_phases_outlasts_a_base_that_repeats():
    requests, _ = run(4)
    mistakes.unaligned(requests)
    mistakes.wrong_sign(requests, ["base"])
    requests[2]["base"] = requests[3]["base"] = requests[1]["base"]
    assert [codes_of(answer) for answer in follow(requests)[1:]] == [["opposite_signs"]] * 3


def test_the_bases_satellites_cannot_serve_the_rover():
    requests, _ = run(1)
    theirs = {each["id"]: each["position"] for each in satellites_of(requests, ["base"])}
    for satellite in satellites_of(requests, ["rover"]):
        satellite["position"] = theirs.get(satellite["id"], satellite["position"])
    assert "same positions" in follow(requests)[0].explanation


def test_a_height_above_the_sea_is_warned_of_and_shared():
    requests, _ = run(2, Scene(speed=0))
    mistakes.stale_base(requests, up=-45)
    answer = follow(requests)[-1]
    assert (answer.status, codes_of(answer)) == ("fixed", ["base_height"])
    assert answer.height == pytest.approx(35, abs=0.05)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("id",), "G7", r"satellites\[1\].id is 'G7'"),
        (("id",), "R05", "R05 needs its frequency number"),
        (("position",), [15e3, 10e3, 18e3], "25 km from the Earth's centre"),
        (("position",), [1.0, 2.0], "must have 3 items"),
        (("clock_s",), 3000.0, "from -1 to 1"),
        (("signals", 0, "code"), "7Q", "The bands of G are 1, 2, 5"),
        (("signals", 0, "code"), "2W", "has twice"),
        (("signals", 0, "phase"), math.inf, "a phase beyond"),
        (("signals", 0, "phase"), "1", r"signals\[0\].phase must be a number"),
        (("signals", 0, "snr"), 40, "Unknown field"),
    ],
)
def test_bad_input_is_named(path, value, words):
    (request,), _ = run(1)
    place = request["rover"]["satellites"][1]
    for step in path[:-1]:
        place = place[step]
    place[path[-1]] = value
    with pytest.raises(ambifix.ProblemError, match=words) as refusal:
        ambifix.rtk(**request)
    assert refusal.value.field == "rover.satellites"


def test_numpys_values_and_matlabs_lists_of_one_are_taken():
    (request,), _ = run(1, Scene(codes={"G": ("1C",), "R": ("1C",)}))
    plain = ambifix.rtk(**request)
    for satellite, signal in list(signals_of([request])):
        signal |= {
            "cn0": np.float32(45),
            "half_cycle": np.False_,
            "phase": np.array([signal["phase"]])[0],
        }
        satellite |= {"position": np.array(satellite["position"]), "signals": signal}
        satellite["channel"] = np.int64(satellite.get("channel", 0))
    assert ambifix.rtk(**request).memory == plain.memory


def test_other_systems_are_passed_over_and_limits_hold():
    (request,), _ = run(1)
    plain = ambifix.rtk(**request)
    satellites = request["rover"]["satellites"]
    satellites.append(satellites[0] | {"id": "S29"})
    assert ambifix.rtk(**request).memory == plain.memory
    request["rover"]["satellites"] = satellites[:1] * 201
    with pytest.raises(ambifix.ProblemError, match="0 to 200 items"):
        ambifix.rtk(**request)


ODD = [
    None,
    0,
    -1,
    1e-300,
    0.5,
    1e3,
    2e7,
    -2e7,
    1e9,
    1e12,
    1e300,
    math.nan,
    True,
    "",
    "G01",
    "1C",
    [],
    {},
]


def _leaves(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from _leaves(node[key])


@pytest.mark.parametrize("seed", range(4))
def test_odd_requests_end_in_an_error_or_an_answer(seed):
    rng = np.random.default_rng(seed)
    requests, truths = run(2, Scene(codes={"G": ("1C", "2W"), "R": ("1C",)}))
    memory = ambifix.rtk(**requests[0]).memory
    outcomes = set()
    for _ in range(250):
        request = copy.deepcopy(requests[1])
        leaves = list(_leaves(request))
        node, key = leaves[rng.integers(len(leaves))]
        # One field, or that of many satellites or signals.
        alike = [each for each, name in leaves if name == key and type(each) is type(node)]
        odd = ODD[rng.integers(len(ODD))]
        for each in [node, *alike[: rng.choice([0, 3, 20, 999])]]:
            is_scaled = type(each[key]) is type(odd) is float and seed % 2
            each[key] = each[key] * odd if is_scaled else odd
        try:
            answer = ambifix.rtk(**request, memory=memory if rng.random() < 0.7 else "")
        except ambifix.ProblemError as refusal:
            outcomes.add(refusal.field.partition(".")[0])
            continue
        outcomes.add(answer.status)
        assert answer.status == "none" or np.isfinite(answer.covariance).all()
        assert answer.status != "fixed" or math.dist(answer.position, truths[1]) < 0.15
        assert "memory_ignored" not in codes_of(ambifix.rtk(**requests[0], memory=answer.memory))
    assert outcomes | {"float"} == {"rover", "base", "fixed", "float", "none"}
