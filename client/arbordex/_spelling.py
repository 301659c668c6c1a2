"""An option of the Python API, as the command line spells it."""

from arbordex_morph.advice import Option

UNIT_SCALES = {"nm": 1e-3, "um": 1.0, "mm": 1e3}

_OTHER_FLAGS = {"k": "-k", "token": "--token-file", "weights": "--weight", "references": "--with"}


def flag_of(name: str) -> str:
    return _OTHER_FLAGS.get(name, f"--{name.replace('_', '-')}")


def command_words(option: Option) -> list[str]:
    name, value = option
    flag = flag_of(name)
    if value is None or value is True:
        return [flag]
    if value is False:
        return [f"--no-{flag[2:]}"]
    if name == "scale":
        units = [unit for unit, scale in UNIT_SCALES.items() if scale == value]
        sides = value if isinstance(value, tuple) else [value]
        return ["--units", *units] if units else [flag, ",".join(f"{side:.10g}" for side in sides)]
    if name == "mirror" and isinstance(value, tuple):
        return [flag, "{}={:.10g}".format(*value)]
    if name == "where":
        value = [f"{column}={wanted}" for column in value for wanted in value[column]]
    elif name == "weights":
        value = [f"{feature}={weight}" for feature, weight in value.items()]
    items = value if isinstance(value, list) else [value]
    return [word for item in items for word in (flag, str(item))]
