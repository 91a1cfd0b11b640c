"""`bigg config`."""

import json

import bigg
from bigg.cli.app import Options, command


@command("Prepare")
def config(options: Options) -> None:
    """Print the effective configuration as commented TOML."""
    from bigg.core.config.render import to_toml

    effective = bigg.load_config(options.config_file, options.settings)
    print(
        json.dumps(effective.to_json(), indent=2) if options.json else to_toml(effective).rstrip()
    )
