"""`ambifix live` as a process, with real sockets. Each epoch is sent once the last is answered."""

import base64
import contextlib
import gzip
import json
import math
import shutil
import socket
import ssl
import subprocess
import threading
from dataclasses import fields

import pynmea2
import pytest

import ambifix
from ambifix_cli.main import main
from examples import demo
from examples.from_rinex import ROVER
from tests.support.gateway import (
    Caster,
    Feed,
    Gateway,
    base_epochs,
    recorded_epochs,
    rover_epochs,
    score_drive,
    str2str_caster,
)
from tests.support.server import COMMAND, ForkedServer, eventually, free_port, metric

PASSWORD = "p@ss/w#rd:?"
LOGIN = base64.b64encode(f"user:{PASSWORD}".encode()).decode()


@pytest.fixture
def base():
    with Feed() as feed:
        yield feed


@pytest.fixture
def rover():
    with Feed() as feed:
        yield feed


def is_fix(line):
    return line["status"] == "fixed" and math.dist(line["position"], ROVER) < 0.05


def follow(gateway, base, rover, epochs):
    """The base's first epoch has the orbits, so the rover's first waits for it."""
    base.wait(), rover.wait()
    lines = []
    for k in epochs:
        base.send(base_epochs()[k])
        if k == 0:
            eventually(
                lambda: any(
                    s["role"] == "base" and s["state"] == "live"
                    for s in gateway.get("/fleet").json()["streams"]
                )
            )
        lines.append(gateway.answer(rover, rover_epochs()[k]))
    return lines


def test_files_are_replayed_whole_and_solved_here(tmp_path):
    """The rover's is packed and cut off, and the orbits come from RINEX."""
    without_orbits = demo.as_rtcm(demo.BASE)
    (tmp_path / "base.rtcm3").write_bytes(b"".join(without_orbits))
    (tmp_path / "rover.gz").write_bytes(gzip.compress(b"".join(rover_epochs()))[:-8])
    fleet = f"""
        bases.3034 = {{source = "base.rtcm3", position = {demo.BASE_POSITION}}}
        rovers.'<b>"1'.source = "rover.gz"
        rovers.strict = {{source = "rover.gz", alert_limit = 0.001}}
    """
    (tmp_path / "fleet.toml").write_text(fleet.replace("\n", "\r\n"), encoding="utf-8-sig")
    command = [
        COMMAND,
        "live",
        "--port=0",
        "--config",
        tmp_path / "fleet.toml",
        "--orbits",
        demo.ORBITS,
    ]
    lines = [json.loads(line) for line in subprocess.check_output(command).splitlines()]
    own = [line for line in lines if line["id"] == '<b>"1']
    assert len(own) == 60
    assert [line["time_s"] - 1300190400 for line in own] == list(range(len(own)))
    assert all(map(is_fix, own))
    assert {line["status"] for line in lines if line["id"] == "strict"} == {"float"}
    assert {line["base"] for line in lines} == {"3034"}
    assert set(lines[0]) == {each.name for each in fields(ambifix.RtkSolution)} - {"memory"} | {
        "base"
    }


def test_the_demo_has_rovers_of_each_status(tmp_path, server):
    command = [COMMAND, "live", "--port=0", "--config", demo.write_fleet(tmp_path), "--speed=1000"]
    lines = subprocess.check_output([*command, "--url", server.url]).splitlines()
    last = {line["id"]: line["status"] for line in map(json.loads, lines)}
    assert len(lines) == 300
    assert set(last.values()) == {"fixed", "float", "none"}


def test_streams_reconnect_and_nothing_old_comes_again(server, base, rover):
    with Gateway(
        "--base", base.source, "--rover", f"a={rover.source}", "--url", server.url
    ) as gateway:
        assert all(map(is_fix, follow(gateway, base, rover, range(5))))
        base.drop(), rover.drop()
        rover.wait()
        rover.send(b"".join(rover_epochs()[:5]) + rover_epochs()[5][:50])
        rover.drop()
        assert all(map(is_fix, follow(gateway, base, rover, range(5, 10))))
        assert [line["time_s"] % 60 for line in gateway.lines] == list(range(10))

        text = gateway.get("/metrics").text
        assert metric(text, "ambifix_live_epochs_total", status="fixed") == 10
        assert metric(text, "ambifix_live_stream_connections_total", stream="a") == 3
        assert "ambifix_live_dropped_epochs_total 5.0" in text
        assert gateway.stop() == 0
        assert "Traceback" not in gateway.output()


@pytest.mark.parametrize("kind", ["version 1", "version 2", "TLS"])
def test_ntrip_with_a_password_that_shows_nowhere(kind, server, rover, tmp_path):
    tls, env = None, {"AMBIFIX_NTRIP_PASSWORD": PASSWORD}
    if kind == "TLS":
        tls, env["SSL_CERT_FILE"] = certificate(tmp_path)
    with Caster(1 if kind == "version 1" else 2, LOGIN, tls) as caster:
        source = caster.source.replace("//", "//user@")
        flags = ["--base", source, "--rover", f"a={rover.source}", "--url", server.url]
        flags += ["--orbits", "refused=" + caster.source.replace("//", f"//other:{PASSWORD}@")]
        flags += ["--orbits", source.replace("MOUNT", "ABSENT")]
        with Gateway(*flags, env=env) as gateway:
            lines = follow(gateway, caster, rover, range(3))
            assert all(map(is_fix, lines))
            assert lines[0]["base"] == "MOUNT"
            eventually(lambda: "user or the password" in gateway.stream("refused")["detail"])
            eventually(lambda: "does not have this mount" in gateway.stream("ABSENT")["detail"])
            shown = [gateway.get(path).text for path in ("/fleet", "/metrics", "/healthz")]
            for text in (*shown, gateway.output(), json.dumps(gateway.lines)):
                assert not any(secret in text for secret in (PASSWORD[2:], LOGIN, "user@"))


def certificate(folder):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    key, own = folder / "key.pem", folder / "certificate.pem"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", own]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(own, key)
    return context, str(own)


def test_an_unknown_certificate_gets_no_password(server, rover, tmp_path):
    with Caster(2, LOGIN, certificate(tmp_path)[0]) as caster:
        flags = "--base", caster.source.replace("//", "//user:x@"), "--rover", f"a={rover.source}"
        with Gateway(*flags, "--url", server.url) as gateway:
            eventually(lambda: "certificate is refused" in gateway.stream("MOUNT")["detail"])
        assert caster.requests == []


@pytest.mark.parametrize("flag", ["--virtual-base", "--base"])
def test_a_virtual_base_gets_the_rovers_gga(flag, server, rover):
    """The second rover never connects, so no mount is opened for it."""
    with Caster(2) as caster:
        flags = [flag, caster.source, "--orbits", demo.ORBITS, "--url", server.url]
        flags += ["--rover", f"b=listen://:{free_port()}", "--rover", f"a={rover.source}"]
        with Gateway(*flags) as gateway:
            rover.wait()
            line = gateway.answer(rover, rover_epochs()[0])
            assert (line["status"], line["warnings"][0]["code"]) == ("none", "no_base")
            caster.wait()
            gga = pynmea2.parse(caster.read_gga(), check=True)
            assert (gga.latitude, gga.longitude) == pytest.approx((35.3393, 139.5222), abs=1e-3)
            assert is_fix(follow(gateway, caster, rover, range(5, 9))[-1])
            assert len(caster.clients) == 1


def test_a_receiver_connects_to_us_and_nmea_goes_out(server, base):
    inward, outward = free_port(), free_port()
    flags = "--base", base.source, "--rover", f"a=listen://:{inward}", "--nmea", f"a={outward}"
    with Gateway(*flags, "--url", server.url) as gateway, contextlib.ExitStack() as stack:
        reader, receiver, stray = (
            stack.enter_context(socket.create_connection(("127.0.0.1", port), 30))
            for port in (outward, inward, inward)
        )
        sender = Feed()
        stack.enter_context(sender).clients.append(receiver)
        follow(gateway, base, sender, range(2))
        stray.sendall(b"GET / HTTP/1.0\r\n\r\n")
        line = follow(gateway, base, sender, [2])[-1]

        text = reader.makefile()
        rmc, gga, _, gst = [pynmea2.parse(text.readline(), check=True) for _ in range(12)][-4:]
        assert (gga.gps_qual, int(gga.num_sats)) == (4, len(line["satellites"]))
        assert (gga.latitude, gga.longitude) == pytest.approx(
            (line["latitude"], line["longitude"]), abs=1e-8
        )
        assert gga.altitude + float(gga.geo_sep) == pytest.approx(line["height"], abs=0.002)
        assert float(gga.horizontal_dil) == pytest.approx(line["hdop"], abs=0.05)
        assert f"{rmc.datetime:%F %T}" == "2021-03-19 11:59:44"
        assert rmc.spd_over_grnd < 0.05
        assert gst.std_dev_altitude == pytest.approx(math.sqrt(line["covariance"][2][2]), abs=1e-3)

        bound = {each.laddr.ip for each in listening(gateway)}
        assert bound == {"127.0.0.1"}


def listening(gateway):
    psutil = pytest.importorskip("psutil")
    connections = psutil.Process(gateway.process.pid).net_connections()
    return [each for each in connections if each.status == "LISTEN"]


def test_garbage_and_floods_cost_only_their_streams(server, base, rover, rng):
    floods = [rng.bytes(1 << 16), b"\xd3\x03\xff" * 20_000, b"\xb5\x62\x02\x15\0\x1f" * 10_000]
    floods.append(b"".join(rover_epochs()[:1] * 50))
    with contextlib.ExitStack() as stack:
        feeds = [stack.enter_context(Feed()) for _ in floods]
        flags = ["--base", base.source, "--rover", f"a={rover.source}", "--url", server.url]
        flags += [f"--orbits={k}={feed.source}" for k, feed in enumerate(feeds)]
        gateway = stack.enter_context(Gateway(*flags))
        for feed, data in zip(feeds, floods, strict=True):
            feed.wait()
            threading.Thread(target=feed.send, args=(data * 500,), daemon=True).start()
        assert all(map(is_fix, follow(gateway, base, rover, range(20))))
        assert metric(gateway.get("/metrics").text, "ambifix_live_stream_bytes_total") > 1e5


def test_a_stalled_stream_is_opened_again(server, base, rover):
    with Gateway(
        "--base", base.source, "--rover", f"a={rover.source}", "--url", server.url
    ) as gateway:
        follow(gateway, base, rover, range(3))
        rover.wait(2)
        assert "rover a: it has stalled" in gateway.output()
        assert gateway.get("/fleet").json()["rovers"][0]["status"] == "offline"


def test_an_output_that_nobody_reads_delays_nothing(server, base, rover):
    flags = ["--base", base.source, "--url", server.url]
    flags += [f"--rover={k}={rover.source}" for k in range(10)]
    with Gateway(*flags, reads=False) as gateway:

        def answered():
            return metric(gateway.get("/metrics").text, "ambifix_live_epochs_total")

        base.wait(), rover.wait(10)
        for k in range(15):  # That is twice what a pipe holds.
            base.send(base_epochs()[k]), rover.send(rover_epochs()[k])
            eventually(lambda k=k: answered() == 10 * (k + 1))
        assert gateway.stop() == 0


def test_an_outage_of_the_service_is_told_and_outlasted(base, rover):
    with ForkedServer() as service:
        url = service.url.replace("//", "//user:secret@")
        with Gateway(
            "--base", base.source, "--rover", f"a={rover.source}", "--url", url
        ) as gateway:
            assert all(map(is_fix, follow(gateway, base, rover, range(3))))
            service.process.kill()
            service.process.wait(30)
            lines = follow(gateway, base, rover, range(3, 12))
            assert {(each["status"], each["position"]) for each in lines} == {("none", None)}
            assert lines[0]["warnings"][0]["code"] == "service_unavailable"
            assert gateway.get("/healthz").json() == {"status": "ok", "service": "down"}
            assert "secret" not in gateway.get("/fleet").text + gateway.output() + str(lines)
            service.start()
            assert all(map(is_fix, follow(gateway, base, rover, range(12, 14))))
            assert "the service answers again" in gateway.output()


def test_a_base_that_its_codes_contradict_is_left_for_another(server, base, rover):
    stale = demo.as_rtcm(demo.BASE, position=[ROVER[0] + 100, *ROVER[1:]])
    with Feed() as nearer:
        flags = ["--base", f"near={nearer.source}", "--base", f"far={base.source}"]
        with Gateway(*flags, "--rover", f"a={rover.source}", "--url", server.url) as gateway:
            nearer.wait()
            for k in range(4):
                nearer.send(stale[k])
                follow(gateway, base, rover, [k])
    assert [(line["base"], is_fix(line)) for line in gateway.lines[2:]] == [("far", True)] * 2
    assert not any(line["position"] for line in gateway.lines if line["base"] == "near")


@pytest.mark.skipif(not shutil.which("str2str"), reason="RTKLIB's str2str is not installed")
def test_through_a_real_caster(server, base, rover):
    with (
        str2str_caster(base) as ours,
        str2str_caster(rover) as theirs,
        Gateway("--base", ours, "--rover", f"a={theirs}", "--url", server.url) as gateway,
    ):
        gateway.wait_until_live(base, rover)
        assert all(map(is_fix, follow(gateway, base, rover, range(10))[1:]))


def test_the_recorded_drive_through_an_outage_and_a_change_of_base(corpus, server, tmp_path):
    near, far, own = map(recorded_epochs, ("other-base", "base", "rover"))
    files = {"near": near[:100] + near[145:200], "far": far[190:], "a": own}
    for name, epochs in files.items():
        (tmp_path / name).write_bytes(b"".join(epochs))
    command = [COMMAND, "live", "--port=0", "--base=near", "--base=far", "--rover=a=a"]
    output = subprocess.check_output([*command, "--url", server.url], cwd=tmp_path)
    lines = [json.loads(line) for line in output.splitlines()]
    epochs, usable, off = score_drive(lines)
    assert (len(lines), off) == (360, 0)
    assert usable > 0.98 * epochs
    assert (lines[0]["base"], lines[144]["age_s"], lines[-1]["base"]) == ("near", 45, "far")


ROVER_FLAG = "--rover=a=tcp://127.0.0.1:1"


@pytest.mark.parametrize(
    ("flags", "toml", "words"),
    [
        ([ROVER_FLAG], "", "Give a base and a rover"),
        (["--rover=ntrip://u:secret@host/M"], "", "takes NAME=SOURCE"),
        ([ROVER_FLAG, ROVER_FLAG], "", "the name a twice"),
        ([ROVER_FLAG, "--base=u:secret@host/M"], "", "no URL, and no file"),
        ([ROVER_FLAG, "--base=http://u:secret@host/M"], "", "must start with one of"),
        ([ROVER_FLAG, "--base=ntrip://u:secret@host"], "", "NTRIP needs a mount"),
        ([ROVER_FLAG, "--base=tcp://host:99999"], "", "no valid host and port"),
        ([ROVER_FLAG, "--virtual-base=tcp://host:1"], "", "must be NTRIP"),
        ([ROVER_FLAG, "--base=tcp://host:1", "--shard=2/2"], "", "--shard takes"),
        ([ROVER_FLAG, "--base=tcp://host:1", "--nmea=b=1"], "", "--nmea takes"),
        ([ROVER_FLAG], "bases.b.pasword = 'secret'", "Did you mean 'password'"),
        ([ROVER_FLAG], "bases.b = {source = 'ntrip://u@h/M', password = ['secret']}", "a string"),
        ([ROVER_FLAG], "bases.b = 'ntrip://u:secret@h/M'", "must be a table"),
        ([ROVER_FLAG], "bases = ['ntrip://u:secret@h/M']", "bases must be an object"),
        ([ROVER_FLAG], "bases.b.password = secret", "not valid TOML"),
        ([ROVER_FLAG], "bases.b = {source = 'ntrip://u@h/M', password_env = 'secret'}", "not set"),
        (
            [ROVER_FLAG],
            "bases.b = {source = 'tcp://h:1', position = [1e3, 0, 0]}",
            "not on the Earth",
        ),
        (["--base=tcp://h:1"], "rovers.a = {source = 'tcp://h:1', bases = ['c']}", "the base c"),
    ],
)
def test_a_mistake_in_the_fleet_is_named_without_its_password(flags, toml, words, tmp_path, capsys):
    (tmp_path / "fleet.toml").write_text(toml)
    assert main(["live", *flags, "--config", str(tmp_path / "fleet.toml")]) == 2
    message = capsys.readouterr().err
    assert words in message
    assert "secret" not in message


def test_a_file_of_another_kind_and_a_port_that_is_taken(server):
    command = [
        COMMAND,
        "live",
        "--url",
        server.url,
        f"--base={demo.BASE}",
        f"--rover=a={demo.ROVER}",
    ]
    result = subprocess.run([*command, "--port=0"], capture_output=True, text=True)
    assert (result.returncode, "For RINEX files, use ambifix rtk" in result.stderr) == (2, True)
    result = subprocess.run([*command, f"--port={server.port}"], capture_output=True, text=True)
    assert (result.returncode, "address already in use" in result.stderr) == (3, True)


def test_shards_split_the_rovers(server, base):
    flags = [
        "--base",
        base.source,
        "--url",
        server.url,
        *(f"--rover={n}={base.source}" for n in "abcde"),
    ]
    with Gateway(*flags, "--shard=1/2") as gateway:
        assert [each["name"] for each in gateway.get("/fleet").json()["rovers"]] == ["b", "d"]
