"""The built-in methods. Each module here defines one METHOD, named after the module."""
