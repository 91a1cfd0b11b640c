"""`bigg config`."""

from bigg.cli.app import Options, command


@command("Prepare")
def config(options: Options) -> None:
    """Print the effective configuration as commented TOML."""
    from bigg.core.config.render import to_toml

    effective = options.config()
    options.show(to_toml(effective).rstrip(), effective.model_dump(mode="json", exclude_none=True))
