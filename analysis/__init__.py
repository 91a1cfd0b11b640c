"""Tables in, numbers and figures out. Nothing here reads the twin's truth."""
