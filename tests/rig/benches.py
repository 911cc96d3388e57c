"""Bench and campaign files for tests, with every driver on every protocol."""

import json

from tests.support import free_port

VISA = "TCPIP::127.0.0.1::{port}::SOCKET"
TCP, RTU_OVER_TCP = "tcp://127.0.0.1:{port}", "rtu+tcp://127.0.0.1:{port}"

PSB_10060_60 = {"driver": "ea-psb", "max_voltage_v": 60, "max_current_a": 60, "max_power_w": 1500}
TESTERS = {
    "keithley": {"driver": "keithley-24x0", "address": VISA},
    "ea-modbus-tcp": PSB_10060_60 | {"address": TCP},
    "ea-modbus-rtu": PSB_10060_60 | {"address": RTU_OVER_TCP},
    "ea-scpi": PSB_10060_60 | {"address": VISA},
    "itech": {"driver": "itech-it6000c", "address": VISA},
    "rigol": {
        "driver": "rigol-dp800-dl3000",
        "address": VISA,
        "load_address": VISA,
        "von_latch_off": True,
    },
    "maccor": {"driver": "maccor", "address": TCP, "channel_number": 3, "max_current_a": 15},
}
CHAMBERS = {
    "f4t-modbus": {"driver": "watlow-f4t", "address": TCP},
    "f4t-scpi": {"driver": "watlow-f4t", "address": VISA},
    "f4": {"driver": "watlow-f4", "address": RTU_OVER_TCP},
    "espec": {"driver": "espec-p300", "address": VISA},
    "binder": {"driver": "binder-mb1", "address": RTU_OVER_TCP},
    "weiss": {"driver": "weiss-simserv", "address": TCP},
    "manual": {"driver": "manual"},
}
SENSORS = {
    "modbus": {"driver": "modbus", "address": TCP},
    "scpi": {"driver": "scpi", "address": VISA, "query": "READ?"},
}
CAPACITY = {"profile": "capacity", "parameters": {"c_rate": 1, "rest_s": 0}, "estimate": False}
QUICK_PREPARATION = {"rest_s": 60, "soak_s": 120}


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def write_toml(path, data):
    path.write_text("".join(f"{k} = {toml(v)}\n" for k, v in data.items()), encoding="utf-8")
    return path


def write_bench(
    folder,
    tester="keithley",
    chamber="f4t-modbus",
    thermometer="modbus",
    voltmeter=None,
    channels=1,
    keys=(),
    **top,
):
    """Channels ch1..., all in the chamber `oven`, with sensors t1... and v1...

    `tester` may be a list, which then gives one channel each. `keys` are added to each.
    """
    testers = [tester] * channels if isinstance(tester, str) else tester

    def placed(table, **more):
        addresses = {k: v.format(port=free_port()) for k, v in table.items() if "address" in k}
        return table | addresses | more

    bench = {"channels": {}, "sensors": {}} | top
    if chamber:
        bench["chambers"] = {"oven": placed(CHAMBERS[chamber])}
    for n, kind in enumerate(testers, start=1):
        name, inside = f"ch{n}", {"chamber": "oven"} if chamber else {}
        accepted = ["no-watchdog", "no-temperature-sensor", "no-discharge-floor"]
        bench["channels"][name] = placed(TESTERS[kind], acknowledge=accepted, **inside)
        bench["channels"][name] |= dict(keys)
        if thermometer:
            bench["sensors"][f"t{n}"] = placed(SENSORS[thermometer], channel=name)
        if voltmeter:
            bench["sensors"][f"v{n}"] = placed(SENSORS[voltmeter], channel=name, quantity="voltage")
    return write_toml(folder / "bench.toml", bench)


def write_campaign(folder, *tests, file="campaign.toml", **top):
    """On the folder's bench, which is written if there is none. No estimators unless asked."""
    if not (folder / "bench.toml").exists():
        write_bench(folder)
    campaign = {"bench": "bench.toml", "cell": "panasonic-18650pf", "estimators": []}
    campaign |= {"preparation": QUICK_PREPARATION, "test": list(tests)}
    return write_toml(folder / file, campaign | top)


def steps(*texts, **keys):
    """A test of these steps, with no preparation."""
    return {"steps": list(texts), "prepare": False} | keys


def serials(count):
    return {f"ch{n}": f"S{n}" for n in range(1, count + 1)}
