"""Each command as a function, which `bigg` exports. The command line only parses and prints."""
