"""Makes this folder an IPython profile: `ipython --profile-dir profile`, or a copy of it.

$BIGG_CONFIG names the configuration (default: the twin), and $BIGG_STORE the store.
"""

c = get_config()  # type: ignore[name-defined]  # noqa: F821
c.InteractiveShellApp.extensions = ["bigg.shell"]
c.InteractiveShellApp.reraise_ipython_extension_failures = True
c.TerminalIPythonApp.display_banner = False
