"""One module per command. Each defines `command`, which parses, calls the library and prints."""
