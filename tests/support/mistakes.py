"""What callers of `rtk` get wrong. Each function changes a run's requests in place."""

import math

import numpy as np

from examples.simulated_residuals import local_axes

LIGHT, EARTH_RATE = 299792458.0, 7.2921151467e-5
BOTH = ("rover", "base")
MEGAHERTZ = {"1": 1575.42, "2": 1227.6, "5": 1176.45, "6": 1278.75, "7": 1207.14, "8": 1191.795}
MEGAHERTZ |= {"C2": 1561.098, "C6": 1268.52, "R3": 1202.025}


def wavelength_of(satellite, code):
    system, band = satellite["id"][0], code[0]
    if system == "R" and band in "12":
        megahertz = (1602 + 0.5625 * satellite["channel"]) * (1 if band == "1" else 7 / 9)
    else:
        megahertz = MEGAHERTZ.get(system + band) or MEGAHERTZ[band]
    return LIGHT / 1e6 / megahertz


def satellites_of(requests, receivers=BOTH):
    for request in requests:
        for name in receivers:
            yield from request[name]["satellites"]


def signals_of(requests, receivers=BOTH):
    for satellite in satellites_of(requests, receivers):
        for signal in satellite["signals"]:
            yield satellite, signal


def stale_base(requests, east=0.0, north=0.0, up=0.0):
    for request in requests:
        position = np.array(request["base"]["position"])
        request["base"]["position"] = (position + [east, north, up] @ local_axes(position)).tolist()


def flight_of(satellite, request):
    return math.dist(satellite["position"], request["base"]["position"]) / LIGHT


def at_reception(requests, receivers=BOTH):
    """A satellite's velocity is that of its step to the next epoch, or from the last."""
    for name in receivers:
        epochs = [request[name] for request in requests]
        places = [{each["id"]: each["position"] for each in own["satellites"]} for own in epochs]
        for k, (request, epoch) in enumerate(zip(requests, epochs, strict=True)):
            kept = []
            for satellite in epoch["satellites"]:
                others = [j for j in (k + 1, k - 1) if 0 <= j < len(epochs)]
                others = [j for j in others if satellite["id"] in places[j]]
                others = [j for j in others if epochs[j]["time_s"] != epoch["time_s"]]
                codes = [
                    each["pseudorange"] for each in satellite["signals"] if each["pseudorange"]
                ]
                if others and codes:
                    step = np.subtract(places[others[0]][satellite["id"]], satellite["position"])
                    velocity = step / (epochs[others[0]]["time_s"] - epoch["time_s"])
                    flight = codes[0] / LIGHT + satellite["clock_s"]
                    satellite["position"] = (satellite["position"] + flight * velocity).tolist()
                    kept.append(satellite)
            request[name]["satellites"] = kept


def rotated_twice(requests):
    for request in requests:
        for satellite in satellites_of([request]):
            angle = EARTH_RATE * flight_of(satellite, request)
            x, y, z = satellite["position"]
            cosine, sine = math.cos(angle), math.sin(angle)
            satellite["position"] = [cosine * x + sine * y, cosine * y - sine * x, z]


def wrong_sign(requests, receivers=BOTH):
    for _, signal in signals_of(requests, receivers):
        signal["phase"] = signal["phase"] and -signal["phase"]


def in_metres(requests, receivers=BOTH):
    for satellite, signal in signals_of(requests, receivers):
        signal["phase"] = signal["phase"] and signal["phase"] * wavelength_of(
            satellite, signal["code"]
        )


def in_utc(requests):
    for request in requests:
        request["rover"]["time_s"] -= 18


def unaligned(requests):
    """This is no mistake. Older receivers start each phase anywhere."""
    rng = np.random.default_rng(0)
    starts = {}
    for name in BOTH:
        for satellite, signal in signals_of(requests, [name]):
            start = starts.setdefault((name, satellite["id"], signal["code"]), rng.integers(1e8))
            signal["phase"] = signal["phase"] and signal["phase"] - int(start)


# Each with the warnings that name its cause.
_RECEPTION = {"satellites_mismatch", "base_position_mismatch"}
MISTAKES = {
    "A base 30 m to the north": (lambda run: stale_base(run, north=30), {"base_position_mismatch"}),
    "A base 500 m too high": (lambda run: stale_base(run, up=500), {"base_position_mismatch"}),
    "A base 40 km to the east": (lambda run: stale_base(run, 4e4), {"base_position_mismatch"}),
    "Satellites at the time of reception": (at_reception, _RECEPTION),
    "The same for the rover alone": (lambda run: at_reception(run, ["rover"]), _RECEPTION),
    "A rotation applied twice": (rotated_twice, {"rotation_applied_twice"}),
    "A wrong sign": (wrong_sign, {"opposite_signs"}),
    "The same for the base alone": (lambda run: wrong_sign(run, ["base"]), {"opposite_signs"}),
    "Phases in metres": (in_metres, {"phases_in_metres"}),
    "The rover's time in UTC": (in_utc, {"satellites_mismatch"}),
}
