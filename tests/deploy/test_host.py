"""The systemd unit and the udev rules, as systemd's own tools read them. Nothing is started."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from support.servers import TAUWATCH

DEPLOY = Path(__file__).parents[2] / "deploy"


def run(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run(command, capture_output=True, text=True)


def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "tauwatch.service"
    unit.write_text(
        (DEPLOY / unit.name).read_text().replace("/opt/tauwatch/bin/tauwatch", TAUWATCH)
    )
    verified = run("systemd-analyze", "verify", unit)
    assert verified.returncode == 0
    assert unit.name not in verified.stderr  # an unknown key or value is only a warning
    assert run("systemd-analyze", "security", "--offline=1", "--threshold=20", unit).returncode == 0


def plug_in(sysfs, tty, ids, maker, serial, interface):
    """Lays out a USB serial port as the kernel does, and returns its path under /sys."""
    vendor, product = ids.split(":")
    usb = sysfs / "devices/usb1/1-1"
    port = usb / f"1-1:1.{interface}"
    node = port / "tty" / tty
    own = {"idVendor": vendor, "idProduct": product, "manufacturer": maker, "serial": serial}
    numbers = {"bInterfaceNumber": f"{interface:02}", "bInterfaceClass": "ff"}
    for folder, subsystem, files in [
        (usb, "bus/usb", {"uevent": "DEVTYPE=usb_device", **own}),
        (port, "bus/usb", {"uevent": "DEVTYPE=usb_interface", **numbers}),
        (node, "class/tty", {"uevent": f"MAJOR=188\nMINOR=0\nDEVNAME={tty}"}),
    ]:
        folder.mkdir(parents=True)
        (folder / "subsystem").symlink_to(f"/sys/{subsystem}")
        for name, text in files.items():
            if text:
                (folder / name).write_text(text + "\n")
    return f"/sys/{node.relative_to(sysfs)}"


@pytest.mark.parametrize(
    ("device", "names", "ours"),
    [
        (("ttyACM0", "2341:0042", "Arduino", "5573", 0), ["ticc-5573"], True),
        (("ttyACM3", "2a03:0042", "Arduino Srl", "85", 0), ["ticc-85"], True),
        (("ttyUSB0", "0403:6001", "Prologix", "PX12", 0), ["prologix-PX12"], True),
        (("ttyUSB1", "0403:6001", "FTDI", "A50", 0), ["ftdi-A50"], True),
        (("ttyUSB2", "0403:6011", "FTDI", "FT4", 2), ["ftdi-FT4-02"], True),
        (("ttyUSB2", "0403:6011", "FTDI", None, 0), [], True),
        (("ttyACM0", "2341:0043", "Arduino", "an-Uno", 0), [], False),
    ],
)
def test_the_rules_name_a_port_by_its_serial_number(tmp_path, device, names, ours):
    if not shutil.which("udevadm") or run("unshare", "-rm", "true").returncode:
        pytest.skip("it takes udevadm, and a mount namespace in which to stand in for /sys")
    node = plug_in(tmp_path, *device)
    script = """
        mount --bind "$1" /sys; mount -t tmpfs none /run; mkdir -p /run/udev/rules.d
        cp "$2" /run/udev/rules.d; mount -t tmpfs none /dev
        SYSTEMD_DEVICE_VERIFY_SYSFS=0 udevadm test "$3"
    """
    rules = DEPLOY / "99-tauwatch.rules"
    tried = run("unshare", "-rm", "sh", "-ec", script, "sh", tmp_path, rules, node)
    assert tried.returncode == 0, tried.stderr
    assert re.findall(r"/dev/tauwatch/(\S+)", tried.stdout) == names
    assert ("ID_MM_DEVICE_IGNORE=1" in tried.stdout) == ours
    assert not re.search(r"tauwatch.rules:\d+.*(?i:invalid|ignoring)", tried.stderr)
