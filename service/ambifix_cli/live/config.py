"""The fleet, from a TOML file and the flags. No message here shows a password."""

import argparse
import os
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar
from urllib.parse import unquote, urlsplit

from pydantic import Field

from ambifix import ProblemError
from ambifix.checking import StrictModel, check
from ambifix_cli.positions.binding import base_position_of
from ambifix_cli.readers.complaints import FileError

Table = TypeVar("Table", bound=StrictModel)
Address = tuple[str, int]

LOOPBACK = "127.0.0.1"
PASSWORD_VARIABLE = "AMBIFIX_NTRIP_PASSWORD"
_DEFAULT_PORTS = {"ntrip": 2101, "ntrip+tls": 443, "tcp": None, "listen": None}
_NAMED = re.compile(r"([^=:/@]+)=(.*)", re.DOTALL)
_LONGEST_NAME = 64
Port = Annotated[int, Field(ge=0, le=65535)]


class StreamTable(StrictModel):
    source: str = Field(description="A URL or a file.")
    password: str | None = None
    password_env: str | None = None


class BaseTable(StreamTable):
    virtual: bool = False
    position: (
        Annotated[list[Annotated[float, Field(ge=-1e8, le=1e8)]], Field(min_length=3, max_length=3)]
        | None
    ) = None


class RoverTable(StreamTable):
    bases: list[str] | None = None
    nmea: Port | str | None = None
    static: bool | None = None
    alert_limit: Annotated[float, Field(ge=1e-9, le=1e12)] | None = None
    failure_rate: Annotated[float, Field(ge=1e-6, le=0.5)] | None = None
    integrity_risk: Annotated[float, Field(ge=1e-9, le=0.5)] | None = None


class FleetTable(StrictModel):
    url: str | None = None
    host: str = LOOPBACK
    port: Port | None = None
    speed: Annotated[float, Field(ge=0.01, le=1e6)] | None = None
    bases: dict[str, Any] = Field(default_factory=dict)
    rovers: dict[str, Any] = Field(default_factory=dict)
    orbits: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    scheme: str  # One of _DEFAULT_PORTS, or "file".
    host: str = ""
    port: int = 0
    path: str = ""  # A mount, or a file.
    user: str | None = field(default=None, repr=False)
    password: str = field(default="", repr=False)

    @property
    def is_ntrip(self) -> bool:
        return self.scheme.startswith("ntrip")

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        if self.scheme == "file":
            return Path(self.path).name
        return f"{self.scheme}://{self.authority}" + f"/{self.path}" * self.is_ntrip


class BaseConfig(NamedTuple):
    source: Source
    is_virtual: bool
    position: list[float] | None  # It overrules the stream's.


class RoverConfig(NamedTuple):
    source: Source
    bases: list[str]
    nmea: Address | None
    options: dict[str, Any]  # Of /rtk.


class Fleet(NamedTuple):
    bases: dict[str, BaseConfig]
    rovers: dict[str, RoverConfig]
    orbits: dict[str, Source]
    url: str | None
    host: str
    port: int | None
    speed: float | None


def redacted(text: str) -> str:
    """Without whatever stands before an @."""
    scheme, _, rest = text.partition("://") if re.match(r"[\w+]+://", text) else ("", "", text)
    return f"{scheme}://" * bool(scheme) + rest.rpartition("@")[2]


def read_fleet(arguments: argparse.Namespace) -> Fleet:
    document = _read_file(arguments.config) if arguments.config else {}
    flags = {name: getattr(arguments, name) for name in ("url", "host", "port", "speed")}
    top = _checked(FleetTable, document | {k: v for k, v in flags.items() if v is not None}, "")
    folder = arguments.config.parent if arguments.config else Path()
    _add_flags(top, arguments)

    bases = {}
    for name, table in _tables(BaseTable, top.bases, "base"):
        source = _read_source(table, folder, f"the base {name}")
        if table.virtual and not source.is_ntrip:
            raise FileError(f"The base {name} is virtual, so its source must be NTRIP.")
        try:
            position = table.position and base_position_of(table.position)
        except FileError:
            raise FileError(f"The position of the base {name} is not on the Earth.") from None
        bases[name] = BaseConfig(source, table.virtual, position)
    rovers = {
        name: _read_rover(name, table, folder, list(bases), top.host)
        for name, table in _tables(RoverTable, top.rovers, "rover")
    }
    if not (bases and rovers):
        raise FileError("Give a base and a rover, with --base and --rover or with --config.")
    orbits = {
        name: _read_source(table, folder, f"the orbits {name}")
        for name, table in _tables(StreamTable, top.orbits, "orbits")
    }
    rovers = _take_shard(rovers, arguments.shard or "0/1")
    wanted = {name for rover in rovers.values() for name in rover.bases}
    bases = {name: base for name, base in bases.items() if name in wanted}
    return Fleet(bases, rovers, orbits, top.url, top.host, top.port, top.speed)


def _read_file(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise FileError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise FileError(f"{path} is not in UTF-8, as TOML must be.") from None
    except tomllib.TOMLDecodeError as error:
        raise FileError(f"{path} is not valid TOML: {error}.") from None


def _checked(model: type[Table], table: Any, place: str) -> Table:
    if not isinstance(table, dict):
        raise FileError(f"{place}There must be a table, with a source in it.")
    try:
        return check(model, table)
    except ProblemError as refusal:
        # A value of the wrong type may be a password, or a whole table with one in it.
        raise FileError(place + re.sub(r", but is .*", ".", refusal.detail)) from None


def _tables(model: type[Table], tables: dict[str, Any], kind: str) -> list[tuple[str, Table]]:
    for name in tables:
        if not (name.isprintable() and 0 < len(name) <= _LONGEST_NAME):
            raise FileError(f"A {kind}'s name must have 1 to {_LONGEST_NAME} printable characters.")
    return [(name, _checked(model, own, f"In the {kind} {name}: ")) for name, own in tables.items()]


def _add_flags(top: FleetTable, arguments: argparse.Namespace) -> None:
    def add(tables: dict[str, Any], text: str, flag: str, **more: Any) -> None:
        if named := _NAMED.fullmatch(text):
            name, text = named.groups()
            if name in tables:
                raise FileError(f"{flag} has the name {name} twice.")
        elif flag == "--rover":
            raise FileError(f"--rover takes NAME=SOURCE, but has only {redacted(text)}.")
        else:  # It is named by its mount, its address or its file.
            name = re.split(r"[/\\]", redacted(text).rstrip("/"))[-1][-_LONGEST_NAME + 4 :]
            name = f"{name}-{len(tables) + 1}" if name in tables else name
        tables[name] = {"source": text if "://" in text else os.path.abspath(text), **more}

    for text in arguments.rover:
        add(top.rovers, text, "--rover")
    for text in arguments.base:
        add(top.bases, text, "--base")
    for text in arguments.virtual_base:
        add(top.bases, text, "--virtual-base", virtual=True)
    for text in arguments.orbits:
        add(top.orbits, text, "--orbits")
    for text in arguments.nmea:
        name, _, address = text.rpartition("=")
        if not isinstance(top.rovers.get(name), dict):
            raise FileError(f"--nmea takes a rover's NAME=PORT, but has {redacted(text)}.")
        top.rovers[name]["nmea"] = address


def _read_source(table: StreamTable, folder: Path, owner: str) -> Source:
    if "://" not in table.source:
        path = folder / table.source
        if not (path.is_file() and os.access(path, os.R_OK)):
            raise FileError(f"The source of {owner} is no URL, and no file: {redacted(str(path))}")
        return Source("file", path=str(path))

    # A password may hold any character, so it is cut off before the rest is parsed.
    scheme, _, rest = table.source.strip().partition("://")
    login, _, rest = rest.rpartition("@")
    problem = f"The source of {owner}, {redacted(table.source)},"
    if (scheme := scheme.lower()) not in _DEFAULT_PORTS:
        raise FileError(f"{problem} must start with one of {', '.join(_DEFAULT_PORTS)}.")
    try:
        parts = urlsplit(f"//{rest}")
        port = parts.port or _DEFAULT_PORTS[scheme]
        host = (parts.hostname or "").encode("idna").decode() or LOOPBACK * (scheme == "listen")
    except ValueError:
        raise FileError(f"The source of {owner} has no valid host and port.") from None
    if not (host and port):
        raise FileError(f"{problem} needs a host and a port.")
    mount = unquote(parts.path.strip("/"))
    if scheme.startswith("ntrip") != bool(mount) or (login and not mount):
        raise FileError(f"{problem} is wrong: NTRIP needs a mount, and the others take none.")

    user, has_password, password = map(unquote, login.partition(":"))
    variable = table.password_env or PASSWORD_VARIABLE
    if (table.password_env or table.password) and not user:
        raise FileError(f"{problem} has a password but no user. Write it as ntrip://USER@HOST.")
    if table.password_env and variable not in os.environ:
        raise FileError(f"The password_env of {owner} names a variable that is not set.")
    if not has_password:
        password = os.environ.get(variable, "") if table.password is None else table.password
    return Source(scheme, host, port, mount, user if login else None, password)


def _read_rover(
    name: str, table: RoverTable, folder: Path, bases: list[str], host: str
) -> RoverConfig:
    if unknown := set(table.bases or ()) - set(bases):
        raise FileError(f"The rover {name} wants the base {min(unknown)}, which is not there.")
    address = None
    if table.nmea is not None:
        own_host, _, port = str(table.nmea).rpartition(":")
        if not (port.isdecimal() and 0 < int(port) < 65536):
            raise FileError(f"The nmea of the rover {name} must be a PORT or a HOST:PORT.")
        address = own_host.strip("[]") or host, int(port)
    wanted = {"static", "alert_limit", "failure_rate", "integrity_risk"}
    options = table.model_dump(include=wanted, exclude_none=True)
    source = _read_source(table, folder, f"the rover {name}")
    return RoverConfig(source, table.bases or bases, address, options)


def _take_shard(rovers: dict[str, RoverConfig], shard: str) -> dict[str, RoverConfig]:
    parts = re.fullmatch(r"(\d{1,6})/(\d{1,6})", shard)
    if parts is None or int(parts[1]) >= int(parts[2]):
        raise FileError("--shard takes K/N, with K from 0 to N - 1.")
    return dict(list(rovers.items())[int(parts[1]) :: int(parts[2])])
