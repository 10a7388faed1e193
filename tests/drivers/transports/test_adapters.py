"""GPIB cards, USBTMC and the AR488, through real pyvisa-py over stand-ins for the hardware."""

from unittest.mock import Mock

import numpy as np
import pytest

from support.adapters import Ar488, load_backend, plug_into_card, plug_into_usb
from support.lab import make_config
from support.rig import toml
from tauwatch.drivers.transports.link import Link
from tauwatch.drivers.transports.port import LinkError
from tauwatch.drivers.transports.settings import LinkSettings
from tauwatch.simulation.device import Device

CARD, USB = "GPIB0::3::INSTR", "USB0::0x14EB::0x0090::1::INSTR"
NANOSECONDS = np.arange(99) * 1e-9
OLD_METER = {"setup": ["CONF:DC"], "query": "READ?", "scale": 1e-6, "ieee488": False}


def attach(rig, monkeypatch, resource, emulator, driver, has_term_char=True, **keys):
    device = Device(emulator, rig.clock)
    if resource == CARD:
        plug_into_card(monkeypatch, device)
    else:
        plug_into_usb(monkeypatch, device, rig.clock, has_term_char)
    rig.server, device.wait_until_idle = device, device.has_output
    keys = toml({"driver": driver, "timeout": 0.2} | keys)
    return rig.open(make_config(rig.folder, resource=resource, instrument=keys))


def assert_consecutive(rig):
    assert rig.errors == []
    assert len(rig.samples()) >= 3
    assert np.diff(rig.column("value")) == pytest.approx(1e-9)


@pytest.mark.parametrize("resource", [CARD, USB], ids=["card", "usb"])
@pytest.mark.parametrize(
    ("driver", "keys"), [("hp-5370b", {}), ("scpi", OLD_METER)], ids=["5370", "scpi"]
)
def test_a_reply_without_eoi_ends_at_its_terminator(rig, monkeypatch, resource, driver, keys):
    emulator = rig.emulate(driver, NANOSECONDS)
    emulator.sends_eoi = False
    assert_consecutive(attach(rig, monkeypatch, resource, emulator, driver, **keys).run(6))


def test_a_usb_device_that_knows_no_terminator_is_not_sent_one(rig, monkeypatch):
    emulator = rig.emulate("scpi", NANOSECONDS)
    attach(rig, monkeypatch, USB, emulator, "scpi", has_term_char=False, **OLD_METER)
    assert_consecutive(rig.run(5))


def test_a_counter_is_polled_through_a_card(rig, monkeypatch):
    emulator = rig.emulate("hp-53131a", NANOSECONDS)
    assert_consecutive(attach(rig, monkeypatch, CARD, emulator, "hp-53131a").run(4))


@pytest.mark.parametrize("late_s", [0, 0.5])
def test_on_usb_a_cnt90s_own_time_out_comes_before_the_hosts(rig, monkeypatch, late_s):
    """No device clear could end its query, so the link must never give up on it."""
    emulator = rig.emulate("pendulum-cnt90", np.where(NANOSECONDS < 8e-9, np.nan, NANOSECONDS))
    measure = emulator._interval
    emulator._interval = lambda timeout_s: measure(timeout_s + late_s)
    attach(rig, monkeypatch, USB, emulator, "pendulum-cnt90")
    for _ in range(7):
        rig.instrument.step()
        assert rig.instrument.connected
        rig.errors.append(rig.instrument.driver.fault)
    assert ("no signal" in rig.errors[0], rig.errors[-1]) == (True, None)


@pytest.mark.parametrize("driver", ["hp-53131a", "hp-5370b"])
@pytest.mark.parametrize("bytes_missed", [0, 8], ids=["running", "booting"])
def test_an_ar488_is_set_up_once_it_has_booted(rig, monkeypatch, driver, bytes_missed):
    monkeypatch.setattr("tauwatch.simulation.server.Prologix", Ar488)
    monkeypatch.setattr(Ar488, "bytes_missed", bytes_missed)
    rig.connect(rig.emulate(driver, NANOSECONDS), driver, "prologix-usb", timeout=1.0)
    assert_consecutive(rig.run(6))
    assert rig.server._protocol._settings["auto"] == "0"


def failure_to_open(resource, **keys):
    with pytest.raises(LinkError) as caught:
        Link(LinkSettings(driver="any", resource=resource, **keys))
    return str(caught.value)


@pytest.mark.parametrize(
    ("resource", "backend", "absent", "expected"),
    [
        (USB, "usb", ["usb"], "pip install '.[usb]'"),
        (CARD, "gpib", ["gpib", "gpib_ctypes"], "pip install '.[gpib]'"),
    ],
)
def test_a_missing_library_is_named_with_its_extra(
    monkeypatch, resource, backend, absent, expected
):
    with pytest.raises(ImportError):
        load_backend(monkeypatch, backend, dict.fromkeys(absent))
    assert expected in failure_to_open(resource)


@pytest.mark.parametrize(
    ("resource", "error", "expected"),
    [
        (USB, ValueError("The device has no langid (permission issue)"), "99-tauwatch.rules"),
        (USB, OSError(13, "Access denied (insufficient permissions)"), "99-tauwatch.rules"),
        (USB, ValueError("No device found."), "check its cable"),
        (CARD, Exception("dev() error: Iberr 0, system error"), "the group gpib"),
        ("ASRL/dev/ttyS99::INSTR", OSError(13, "could not open port"), "the group dialout"),
    ],
)
def test_a_missing_permission_says_what_to_change(monkeypatch, resource, error, expected):
    monkeypatch.setattr("pyvisa.ResourceManager.open_resource", Mock(side_effect=error))
    assert expected in failure_to_open(resource)


def test_a_visa_library_that_is_not_there_is_named(tmp_path):
    assert "install your maker's VISA" in failure_to_open(CARD, visa=str(tmp_path / "visa.so"))
