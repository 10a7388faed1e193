"""The reference pages have every config key, command, option, route and field of the code."""

import json
import re
import runpy
import threading
import tomllib
from collections import defaultdict
from unittest.mock import Mock

import pytest
from release.interface import HAS, STEP, config_facts, table_facts

from support.project import TOP
from tauwatch.drivers.registry import DRIVER_SETTINGS
from tauwatch.drivers.sources.plugin import PluginSettings
from tauwatch.model.units import parse_duration_s
from tauwatch.service.api.app import create_app
from tauwatch.service.api.routes import metrics

CONFIG = (TOP / "docs/reference/config.md").read_text("utf-8")
API = (TOP / "docs/reference/api.md").read_text("utf-8")

COUNTERS = r"(keysight|hp|srs|pendulum|tektronix)-\w+"
ON_A_LINK = r"instruments\.(?!file|command|mqtt|influxdb|plug-in)[\w-]+"
CHANNEL = r"channels\.\*"
TABLES_BY_HEADING = {  # a later heading overrides an earlier one
    "Service": "service",
    "Instruments": r"instruments\.[\w-]+",
    "Links": rf"{ON_A_LINK}(\.switch)?",
    "Counters": rf"instruments\.{COUNTERS}",
    "SR620": "instruments.srs-sr620",
    "TICC": "instruments.tapr-ticc",
    "Phase meters": r"instruments\.(tsc|microchip)-\w+",
    "53100A": "instruments.microchip-53100a",
    "The scpi driver": "instruments.scpi",
    "Switch": rf"instruments\.({COUNTERS}|scpi)",
    "Lines of text": "instruments.(text|file|command|mqtt|plug-in)",
    "The file driver": "instruments.file",
    "The command driver": "instruments.command",
    "Plug-ins": "instruments.plug-in",
    "The mqtt driver": "instruments.mqtt",
    "The influxdb driver": "instruments.influxdb",
    "Where the samples come from": CHANNEL,
    "What it measures": CHANNEL,
    "Phase channels": CHANNEL,
    "Frequency channels": CHANNEL,
    "Auxiliary channels": CHANNEL,
    "Channels behind a switch": CHANNEL,
    "Results": CHANNEL,
    "Limits": CHANNEL,
    "Specs": r"specs\.\*",
    "Hooks": r"hooks\.\w+|reports\.hook",
    "The apprise hook": "hooks.apprise",
    "The webhook": "hooks.webhook",
    "The command hook": "hooks.command",
    "The mqtt hook": "hooks.mqtt",
    "The alertmanager hook": "hooks.alertmanager",
    "Health": "health",
    "Reports": "reports",
    "Retention": "retention",
    "InfluxDB": "influxdb",
    "A database and its login": r"(instruments\.)?influxdb",
    "MQTT": "mqtt",
    "A broker's login": r"(instruments\.|hooks\.)?mqtt",
    "TLS": r"tls|(instruments\.)?(influxdb|mqtt)|hooks\.(webhook|mqtt|alertmanager)",
}

# The options for reading a file are in commands.md, and the fields of an alert in alerts.md.
UPLOAD = "POST files"
SCHEMAS_ELSEWHERE = {"Alert", "ListedAlert"}


def in_backticks(text):
    return re.findall(r"`([^`]+)`", re.sub(r"(?s)```.*?```", "", text))


def sections(page):
    """Return the text below each heading, as far as the next heading of any level."""
    parts = re.split(r"(?m)^#+ (.*)\n", page)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def documented_keys():
    """Yield a pattern for the path of each key in config.md, with its default and its meaning."""
    for heading, text in sections(CONFIG).items():
        for table in re.findall(r"(?m)^\| Key \| Default .*\n.*\n((?:\|.*\n)+)", text):
            for row in table.splitlines():
                keys, default, meaning = row.strip("| ").split(" | ")
                for key in in_backticks(keys):
                    yield rf"({TABLES_BY_HEADING[heading]})\.{re.escape(key)}", default, meaning


@pytest.fixture(scope="module")
def config_keys(tmp_path_factory):
    """The properties of each key in the code, by a path such as `channels.*.tau0`."""
    facts = [
        *config_facts(tmp_path_factory.mktemp("lab")),
        *table_facts(STEP.join(["config", "instruments", "plug-in"]), PluginSettings),
    ]
    keys = defaultdict(set)
    for fact in facts:
        path, _, property_ = fact.partition(HAS)
        if not path.endswith((STEP + "env", STEP + "file")):  # the two forms of a secret
            keys[".".join(path.split(STEP)[1:])] |= {property_} - {""}
    tables = {path.rpartition(".")[0] for path in keys}
    return {path: properties for path, properties in keys.items() if path not in tables}


def is_same_value(written, value):
    """Say whether a TOML value of the page is this value. A duration may have a unit."""
    if isinstance(written, list) and isinstance(value, list):
        return len(written) == len(value) and all(map(is_same_value, written, value))
    if isinstance(written, str) and isinstance(value, float):
        return parse_duration_s(written) == value
    return written == value


def differences(properties, default, meaning):
    """Yield what a key's row says wrongly. A default in words stands for an empty one."""
    defaults = [json.loads(p.split(" ", 1)[1]) for p in properties if p.startswith("default")]
    if ("required" in properties) != (default == "required"):
        yield "whether it is required"
    elif default.startswith("`"):
        written = tomllib.loads(f"value = {default.strip('`')}")["value"]
        if not (defaults and is_same_value(written, defaults[0])):
            yield f"the default is {defaults or None}"
    elif defaults and defaults != [""]:
        yield f"the default is {defaults}"
    for choice in (p.removeprefix("choice ") for p in properties if p.startswith("choice")):
        if choice not in in_backticks(meaning):
            yield f"the choice {choice} is missing"


def test_every_config_key_has_its_row(config_keys):
    rows, problems = list(documented_keys()), []
    for path, properties in config_keys.items():
        if found := [cells for pattern, *cells in rows if re.fullmatch(pattern, path)]:
            problems += [f"{path}: {problem}" for problem in differences(properties, *found[-1])]
        else:
            problems.append(f"{path}: it has no row")
    assert not problems, "\n".join(problems)


def test_every_row_is_a_config_key(config_keys):
    paths = [*config_keys, "reports.hook"]
    patterns = [pattern for pattern, _, _ in documented_keys()]
    assert [p for p in patterns if not any(re.fullmatch(p, path) for path in paths)] == []


def test_every_driver_is_listed():
    assert set(DRIVER_SETTINGS) <= set(in_backticks(sections(CONFIG)["Instruments"]))


def test_the_page_of_commands_is_up_to_date():
    script = runpy.run_path(str(TOP / "scripts/document_commands.py"))
    page = script["PAGE"].read_text("utf-8")
    assert sorted(script["BLOCK"].findall(page)) == sorted([*script["COMMANDS"], "reading"])
    assert page == script["updated"](page), "run: python scripts/document_commands.py"


@pytest.fixture(scope="module")
def openapi():
    return create_app(Mock(), Mock(), Mock(), threading.Event()).openapi()


def operations(openapi):
    """Return each route as the page writes it, such as "GET status", with its schema."""
    return {
        f"{method.upper()} {route.removeprefix('/api/v1/')}": operation
        for route, by_method in openapi["paths"].items()
        for method, operation in by_method.items()
    }


def test_the_routes_are_those_of_the_service(openapi):
    routes = {word for word in in_backticks(API) if re.match("(GET|POST|PUT|DELETE) ", word)}
    assert routes == set(operations(openapi))


def test_every_parameter_stands_with_its_route(openapi):
    by_heading, problems = sections(API), []
    for route, operation in operations(openapi).items():
        text = "".join(text for text in by_heading.values() if f"`{route}`" in text)
        if "channels/{name}/" in route:
            text += by_heading["Stored spans"]
        for parameter in operation.get("parameters", []):
            name, default = parameter["name"], parameter["schema"].get("default")
            if parameter["in"] != "query" or (route == UPLOAD and default is None):
                continue
            expected = f"`{name}`"
            if default is not None:
                expected += " (default `{}`)".format(json.dumps(default).strip('"'))
            if expected not in " ".join(text.split()):
                problems.append(f"{route}: {expected}")
    assert not problems, "\n".join(problems)


def test_the_fields_of_each_document_stand_together(openapi):
    words_by_section = [set(in_backticks(text)) for text in sections(API).values()]
    problems = []
    for name, schema in openapi["components"]["schemas"].items():
        fields = set(schema.get("properties", ()))
        missing = min((fields - words for words in words_by_section), key=len)
        if missing and name not in SCHEMAS_ELSEWHERE:
            problems.append(f"{name}: {sorted(missing)}")
    assert not problems, "\n".join(problems)


def test_every_field_of_an_alert_is_described(openapi):
    alerts = (TOP / "docs/reference/alerts.md").read_text("utf-8")
    words = in_backticks(alerts + sections(API)["Alerts"])
    assert set(openapi["components"]["schemas"]["ListedAlert"]["properties"]) - set(words) == set()


def test_every_metric_is_listed():
    assert set(metrics._HELP) <= set(in_backticks(sections(API)["Health and metrics"]))
