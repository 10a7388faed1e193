"""The demo's summary of the whole lab, in plain text."""

from ..runtime.lab import Lab
from ..runtime.status import status_of
from .tables import brief_table

SIMULATED = "All data is SIMULATED: these clocks and counters do not exist."


def overview(lab: Lab) -> str:
    """Return the alerts and faults, each channel's state, and the stability under each spec."""
    status = status_of(lab)
    head = [f"tauwatch {status.version}", *([SIMULATED] if status.simulated else [])]
    head += [f"ALERT: {alert.summary}" for alert in lab.alert_log.all_firing()]
    head += [f"FAULT: {w.name}: {w.error}" for w in lab.workers.values() if w.error]
    head += [
        f"FAULT: instrument {name}: {instrument.driver.fault}"
        for name, instrument in lab.instruments.items()
        if instrument.driver.fault
    ]
    if status.influxdb and status.influxdb.state == "refusing":
        head.append(f"FAULT: {status.influxdb.error}")
    sections, others = ["\n".join(head)], []
    for name, channel in status.channels.items():
        alert = lab.alert_log.firing("spec", name)
        failed = [window for window in channel.windows if alert and window == alert.window]
        window = (failed or channel.windows)[-1]
        state = f"{channel.state} ({channel.error})" if channel.error else channel.state
        if lab.config.channels[name].spec:
            table = brief_table(lab.monitors[name].stability(window))
            sections.append(f"{name}: {state}; {window} window\n{table}")
        else:
            others.append(f"{name}: {state}")
    return "\n\n".join([*sections, "\n".join(others)]) + "\n"
