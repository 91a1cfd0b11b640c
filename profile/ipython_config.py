"""Start-up script of `bigg shell`."""
