"""Collects tauwatch's public interface as a sorted list of facts, one to a line.

A fact is a path, such as `config > channels > * > tau0`, and perhaps a property after ` :: `.
No fact holds the name of an internal class or module, so those can change freely.
Run this file to print the facts.
"""

import dataclasses
import inspect
import json
import re
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import httpx
import numpy as np
import typer
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

from support.influxd import Influxd
from support.lab import make_config, write_config
from support.mosquitto import Mosquitto
from support.servers import Feed, Receiver, Running, free_port, wait_until
from tauwatch import analysis, client, formats
from tauwatch.drivers.registry import DRIVER_SETTINGS
from tauwatch.service.cli.program import app
from tauwatch.simulation.server import EmulatorServer

STEP, HAS = " > ", " :: "
REQUIRED = HAS + "required"

ONE_HOOK_OF_EACH_TYPE = """
    [[hooks]]
    type = "webhook"
    url = "http://127.0.0.1:1"
    [[hooks]]
    type = "alertmanager"
    url = "http://127.0.0.1:1"
    [[hooks]]
    type = "apprise"
    url = "json://127.0.0.1:1"
    [[hooks]]
    type = "command"
    command = ["true"]
    [[hooks]]
    type = "mqtt"
    url = "mqtt://127.0.0.1:1"
    topic = "alerts"
"""


def collect(folder, influxd, mosquitto):
    """Return every fact, sorted."""
    facts = {
        *command_facts("command", typer.main.get_command(app)),
        *config_facts(folder),
        *python_facts(analysis),
        *python_facts(client),
        *python_facts(formats),
        *record_facts(folder),
        *service_facts(folder, influxd, mosquitto),
    }
    return sorted(facts)


def incompatibilities(frozen, current):
    """Return the facts that have gone, and the new demands on things that the release had."""
    frozen, current = set(frozen), set(current)
    problems = [f"removed: {fact}" for fact in frozen - current if not fact.endswith(REQUIRED)]
    for fact in current - frozen:
        parent = fact.rpartition(STEP)[0]
        if fact.endswith(REQUIRED) and parent in frozen:
            problems.append(f"newly required: {fact}")
    return sorted(problems)


def describe(path, required=False, default=None, choices=()):
    """Yield the facts about one option, key, parameter or field."""
    yield path
    if required:
        yield path + REQUIRED
    elif default is not None:
        yield f"{path}{HAS}default {json.dumps(default, default=str)}"
    for choice in choices:
        yield f"{path}{HAS}choice {json.dumps(choice)}"


def command_facts(path, command):
    yield path
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        else:
            names = parameter.opts + parameter.secondary_opts
        described = getattr(parameter, "type_descriptor", None) or parameter.type  # older typer
        choices = getattr(described, "choices", None) or ()
        if listed := re.match(r"Any of ([\w, ]+)\.", parameter.help or ""):
            choices = listed[1].split(", ")
        for name in names:
            yield from describe(path + STEP + name, parameter.required, parameter.default, choices)
            if parameter.multiple or parameter.nargs == -1:
                yield f"{path}{STEP}{name}{HAS}repeats"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from command_facts(path + STEP + name, subcommand)


def config_facts(folder):
    config = make_config(folder, rest=ONE_HOOK_OF_EACH_TYPE)
    yield from table_facts("config", type(config), opaque=("instruments", "hooks"))
    for name, settings in DRIVER_SETTINGS.items():
        yield from table_facts(f"config{STEP}instruments{STEP}{name}", settings)
    for hook in config.hooks:
        yield from table_facts(f"config{STEP}hooks{STEP}{hook.type}", type(hook), opaque=["type"])


def table_facts(path, table, opaque=()):
    """Yield the facts about a table's keys. The values of the `opaque` keys are not entered."""
    yield path
    for name, field in table.model_fields.items():
        key = path + STEP + (field.alias or name)
        default = field.get_default(call_default_factory=True)
        if isinstance(default, BaseModel):
            default = None  # its own keys have the defaults
        yield from describe(key, field.is_required(), default)
        if name not in opaque:
            yield from value_facts(key, field.annotation)


def value_facts(path, annotation):
    if get_origin(annotation) is Literal:
        yield from describe(path, choices=get_args(annotation))
    elif get_origin(annotation) is dict:
        yield from value_facts(f"{path}{STEP}*", get_args(annotation)[1])
    elif inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield from table_facts(path, annotation)
    else:
        for inner in get_args(annotation):
            yield from value_facts(path, inner)


def python_facts(package):
    for name in package.__all__:
        path, thing = f"python{STEP}{package.__name__}.{name}", getattr(package, name)
        yield path
        if not inspect.isclass(thing):
            yield from signature_facts(path, thing)
            continue
        for position, field in enumerate(getattr(thing, "_fields", ())):
            yield f"{path}.{field}{HAS}position {position}"
        if dataclasses.is_dataclass(thing):
            yield from (f"{path}.{f.name}" for f in dataclasses.fields(thing) if f.name[0] != "_")
        for member, value in inspect.getmembers(thing):
            if not member.startswith("_") and not hasattr(tuple, member):
                yield f"{path}.{member}"
                if inspect.isfunction(value):
                    yield from signature_facts(f"{path}.{member}", value)


def record_facts(folder):
    """Yield the attributes that a record has only once it is read."""
    (folder / "phase.txt").write_text(lines_a_minute_apart([1e-9, 3e-9, 2e-9, 4e-9]))
    names = dir(formats.read_record(folder / "phase.txt", kind="phase"))
    yield from (f"python{STEP}tauwatch.formats.Record.{name}" for name in names if name[0] != "_")


def signature_facts(path, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        key = path + STEP + parameter.name
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{path}{STEP}{parameter.kind.description}"
            continue
        yield from describe(key, parameter.default is parameter.empty, parameter.default)
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{key}{HAS}position {position}"


def service_facts(folder, influxd, mosquitto):
    """Yield what one real service shows to HTTP clients, InfluxDB, a broker and a webhook."""
    subscriber, phase, frequency = mosquitto.client("tauwatch/#"), Feed(), Feed()
    with EmulatorServer(phase) as first, EmulatorServer(frequency) as second, Receiver() as webhook:
        outputs = f"""
            {influxd.config(folder)}
            [mqtt]
            url = "{mosquitto.url}"
            results_every = 0.2
            {mosquitto.login}
            [[hooks]]
            type = "webhook"
            url = "{webhook.url}"
        """
        config = write_lab(folder, first.resource, second.resource, outputs)
        with Running(folder, "run", config) as service:
            wait_until(lambda: subscriber.payloads("tauwatch/status"))
            phase.send(readings_with_a_phase_jump())
            frequency.send(lines_a_minute_apart([1e-11, 3e-11, 2e-11]))
            wait_until(lambda: has_shown_everything(service, influxd, subscriber, webhook))
            yield from route_facts(service.get("/openapi.json"))
            for route in ("/", "/docs", "/openapi.json"):
                if not service.response(route).is_error:
                    yield f"route{STEP}GET {route}"
            yield from metric_facts(service.response("/metrics").text)
            yield from rule_facts(service)
        yield from json_facts("webhook", webhook.alerts[0])
    yield from influxdb_facts(influxd)
    yield from mqtt_facts(list(subscriber.messages))


def write_lab(folder, phase_resource, frequency_resource, outputs):
    """Write a lab with a phase channel that fails its spec, a frequency one and a dead one."""
    others = f"""
        [specs.tight]
        oadev = [[60, 1e-15], [600, 1e-15]]
        [instruments.unplugged]
        driver = "text"
        resource = "TCPIP::127.0.0.1::{free_port()}::SOCKET"
        [channels.dead]
        instrument = "unplugged"
        kind = "phase"
        tau0 = 60
        [channels.ocxo]
        instrument = "counter"
        kind = "frequency"
        tau0 = 60
        [instruments.counter]
        driver = "text"
        resource = "{frequency_resource}"
        columns = ["mjd", "value"]
    """
    channel = 'kind = "phase"\ntau0 = 60\nwindows = ["1d"]\nspec = "tight"'
    return write_config(
        folder, phase_resource, channel=channel, rest=others + outputs, health="patience = 0.1"
    )


def readings_with_a_phase_jump():
    phase = 1e-11 * np.random.default_rng(0).normal(size=600).cumsum()
    phase[400:] += 1e-8
    return lines_a_minute_apart(phase)


def lines_a_minute_apart(values):
    """A minute, so that no channel goes stale on a slow machine and loses its metrics."""
    return "".join(f"{60000 + k / 1440:.10f} {value}\n" for k, value in enumerate(values))


def has_shown_everything(service, influxd, subscriber, webhook):
    """Return whether every kind of point and message has arrived."""
    if service.status()["influxdb"]["state"] != "ok":
        return False
    series = " ".join(row["key"] for row in influxd.query("SHOW SERIES", "clocks"))
    points = ("phase,", "frequency,", "stability,", "type=phase-step", "rule=spec", "subject=")
    rules = {alert["rule"] for alert in subscriber.documents("tauwatch/alerts")}
    results = subscriber.documents("tauwatch/channels/cs1/stability/1d")
    return (
        all(point in series for point in points)
        and {"spec", "phase-jump", "instrument"} <= rules
        and any(document["samples"] == 600 for document in results)
        and subscriber.payloads("tauwatch/channels/cs1/samples")
        and webhook.alerts
    )


def route_facts(openapi):
    schemas = openapi["components"]["schemas"]
    for route, operations in openapi["paths"].items():
        for method, operation in operations.items():
            path = f"route{STEP}{method.upper()} {route}"
            yield path
            for parameter in operation.get("parameters", []):
                key = f"{path}{STEP}{parameter['in']} {parameter['name']}"
                yield from describe(key, parameter["required"], parameter["schema"].get("default"))
                yield from schema_facts(key, parameter["schema"], schemas, is_input=True)
            for content in operation.get("requestBody", {}).get("content", {}).values():
                yield from schema_facts(f"{path}{STEP}body", content["schema"], schemas, True)
            for status, response in operation["responses"].items():
                yield path + STEP + status
                for content in response.get("content", {}).values():
                    schema = content.get("schema", {})
                    yield from schema_facts(path + STEP + status, schema, schemas, is_input=False)


def schema_facts(path, schema, schemas, is_input):
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    yield from describe(path, choices=schema.get("enum", ()))
    if schema.get("type") not in (None, "null", "object"):
        yield f"{path}{HAS}type {schema['type']}"
    for inner in [*schema.get("anyOf", []), *filter(None, [schema.get("items")])]:
        yield from schema_facts(path, inner, schemas, is_input)
    if isinstance(values := schema.get("additionalProperties"), dict):
        yield from schema_facts(f"{path}{STEP}*", values, schemas, is_input)
    for name, field in schema.get("properties", {}).items():
        yield from describe(path + STEP + name, is_input and name in schema.get("required", ()))
        yield from schema_facts(path + STEP + name, field, schemas, is_input)


def metric_facts(text):
    for family in text_string_to_metric_families(text):
        yield f"metric{STEP}{family.name}{HAS}type {family.type}"
        for sample in family.samples:
            yield from (f"metric{STEP}{sample.name}{STEP}{label}" for label in sample.labels)


def rule_facts(service):
    """Yield the alert rules, which the service lists when a silence names an unknown one."""
    silence = {"channel": None, "rule": "?", "duration": "1h", "text": "a trial"}
    headers = {"Authorization": f"Bearer {service.get('/api/v1/access')['token']}"}
    url = service.address + "/api/v1/silences"
    response = httpx.post(url, json=silence, headers=headers, trust_env=False)
    listed = re.search(r"one of: ([\w, -]+)", response.text)[1]
    yield from (f"rule{STEP}{name}" for name in listed.split(", "))


def influxdb_facts(influxd):
    for row in influxd.query("SHOW MEASUREMENTS", "clocks"):
        path, source = f"influxdb{STEP}{row['name']}", f'FROM "{row["name"]}"'
        for tag in influxd.query(f"SHOW TAG KEYS {source}", "clocks"):
            yield f"{path}{STEP}tag {tag['tagKey']}"
        for field in influxd.query(f"SHOW FIELD KEYS {source}", "clocks"):
            yield f"{path}{STEP}field {field['fieldKey']}{HAS}type {field['fieldType']}"


def mqtt_facts(messages):
    for message in messages:
        path = f"mqtt{STEP}{message.topic}"
        if message.topic == "tauwatch/state":
            yield path
        elif "/ocxo/" not in message.topic:
            yield from json_facts(path, json.loads(message.payload))


def json_facts(path, value):
    """Yield the path of every field. A table of channels or the like counts as one entry."""
    yield path
    if isinstance(value, list):
        for item in value:
            yield from json_facts(path, item)
    elif isinstance(value, dict):
        by_name = path.endswith(("channels", "instruments", "statistics"))
        for key, item in value.items():
            yield from json_facts(path + STEP + ("*" if by_name else key), item)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        folders = [Path(tempfile.mkdtemp(dir=temporary)) for _ in range(3)]
        with Influxd(folders[0]) as influxd, Mosquitto(folders[1]) as mosquitto:
            print("\n".join(collect(folders[2], influxd, mosquitto)))
