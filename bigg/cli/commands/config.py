"""`bigg config`."""

import bigg
from bigg.cli.app import Options, command


@command("Prepare")
def config(options: Options) -> None:
    """Print the effective configuration as commented TOML."""
    from bigg.core.config.render import to_toml

    effective = bigg.load_config(options.config_file, options.settings)
    as_json = effective.model_dump_json(indent=2, exclude_none=True, ensure_ascii=True)
    print(as_json if options.json else to_toml(effective).rstrip())
