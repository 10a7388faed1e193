"""What an installation needs in order to reach instruments on USB and GPIB."""

import re
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("extra", "packages"), [("usb", {"pyusb", "libusb-package"}), ("gpib", {"gpib-ctypes"})]
)
def test_an_extra_declares_each_links_libraries_and_the_image_has_it(extra, packages):
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    declared = project["optional-dependencies"][extra]
    assert {requirement.partition(">")[0] for requirement in declared} == packages
    (in_image,) = re.findall(r"/source\[(.*)\]", (PROJECT / "deploy/Dockerfile").read_text())
    assert extra in in_image.split(",")


@pytest.mark.parametrize("ids", ["0957:1807", "0957:1907", "14eb:0090", "14eb:0091", "0699:3000"])
def test_a_udev_rule_opens_each_usb_counter_to_dialout(ids):
    rules = (PROJECT / "deploy/99-tauwatch.rules").read_text()
    found = re.findall(r'idVendor}=="(\w+)", ATTR{idProduct}=="(\S+)", GROUP="dialout"', rules)
    assert any(fnmatch(ids, f"{vendor}:{product}") for vendor, product in found)
