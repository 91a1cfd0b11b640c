"""Prints what the installed bigg offers. `format-1.json` is its output under that release."""

import inspect
import json
import pkgutil
from importlib import import_module

import typer

import bigg.plans
import bigg.servo
from bigg import analyze, cli, load_config
from bigg.campaign import simulate

NAMES = {
    "bigg": bigg.__all__,
    "bigg.plans": bigg.plans.__all__,
    "bigg.servo": bigg.servo.__all__,
    "bigg.analysis.diagnostics": [
        "allan_deviation",
        "gradients_against_time",
        "spectra",
        "torque_against",
    ],
    "bigg.analysis.forecast": ["forecast"],
    "bigg.analysis.loop_response": ["compare_response"],
    "bigg.analysis.optimize": ["optimize"],
    "bigg.campaign": ["simulate"],
    "bigg.core.schedule": ["remaining_steps"],
    "bigg.devices.drivers.base": ["ScpiDriver"],
    "bigg.devices.drivers.limits": ["check_modulation"],
    "bigg.devices.drivers.link": ["InstrumentFault"],
    "bigg.devices.drivers.nidaq": ["NiDac"],
    "bigg.hidden": ["draw_hidden_errors"],
    "bigg.monitor": ["Snapshot"],
    "bigg.servo.design": ["design"],
    "bigg.servo.linear": ["Model"],
    "bigg.servo.performance": ["Conditions"],
    "bigg.servo.response": ["measure_point", "measured_margins"],
    "bigg.servo.simulate": ["Simulation"],
    "bigg.servo.tune": ["Limits", "tune"],
    "bigg.study": ["study", "summarize"],
}
CAMPAIGNS = {
    "servo": {"schedule.swings": 3},
    "cavendish": {},
    "both": {"schedule.swings": 3, "schedule.dwell": "15min", "analysis.estimator": "balance"},
}


def parameters(name):
    """Return a callable's parameters as [name, kind, whether it has a default]."""
    module, _, attribute = name.rpartition(".")
    found = getattr(import_module(module), attribute)
    if not callable(found) or attribute in ("Command", "Regime"):
        return []
    listed = inspect.signature(found).parameters.values()
    return [[each.name, each.kind.name, each.default is not each.empty] for each in listed]


def options():
    for module in pkgutil.iter_modules(cli.commands.__path__):
        import_module(f"bigg.cli.commands.{module.name}")
    return {
        name: sorted(
            word
            for each in command.params
            for word in each.opts + each.secondary_opts
            if word.startswith("-")
        )
        for name, command in typer.main.get_command(cli.app).commands.items()
    }


def flat(tree, prefix=""):
    """Return nested tables as one, with dotted keys. A list of tables gives all their keys."""
    found = {}
    for key, value in tree.items():
        tables = value if isinstance(value, list) and value else [value]
        if all(isinstance(each, dict) for each in tables):
            for each in tables:
                found |= flat(each, f"{prefix}{key}.")
        else:
            found[prefix + key] = value
    return found


def result(mode):
    run = simulate(load_config(settings=CAMPAIGNS[mode]), mode=mode, duration="8h", seed=7)
    found = flat(analyze(run).to_json())
    keys = sorted(key for key in found if not key.startswith("settings."))
    return {"G": found["G.value"], "keys": keys}


if __name__ == "__main__":
    names = [f"{module}.{name}" for module, names in NAMES.items() for name in names]
    offered = {
        "names": {name: parameters(name) for name in names},
        "commands": options(),
        "defaults": flat(load_config().model_dump(mode="json")),
        "results": {mode: result(mode) for mode in CAMPAIGNS},
    }
    lines = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        + "\n}"
        for part, table in offered.items()
    )
    print("{" + ",\n".join(lines) + "}")
