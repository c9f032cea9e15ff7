"""The wording of advice about keys that a problem file may lack."""


def set_key(key: str, value: str) -> str:
    """Return the advice to give an optional key, such as "discretization.accuracy", a value.

    ``value`` is text, such as "0.03 or less" or "a larger value". Advice that names a key with a default goes through
    here, since a user cannot change a line that their file does not have.
    """
    table, _, name = key.rpartition(".")
    return f"set {name} under [{table}] to {value} (add it if it is missing)"
