"""Messages that advise a flag or an argument, reworded to name the page's own control."""

import re

_CONTROLS = {
    "repair": "“Repair”",
    "replace": "“Replace”",
    "force": "“Add even if the units seem wrong”",
    "names": "“Name by path”",
    "exact": "“Exact”, under “More options”,",
    "fragments": "“Across gaps”",
    "fragment": "“Fragment”, under “More options”,",
    "rank": "“same features” under “Look for”",
    "mirror": "x under “Mirror”",
}
_UNITS = {"0.001": "nm", "0.008": "8 nm voxels", "1.0": "µm", "1000": "mm", "1e6": "m"}
_ARGUMENT = re.compile(rf"({'|'.join(_CONTROLS)})=(?:True|False|'\w+') \(--[\w -]+\)")
_SCALE = re.compile(r"give --(?:units|scale) \S+ \(scale=([\d.e]+)\)")
_PHRASES = {
    "give --force (force=True)": f"tick {_CONTROLS['force']}",
    "give --scale": "choose “Other” under “Units”, and enter",
    "otherwise give the size": "otherwise choose “Other”, and give the size",
    "with --units nm or --scale (scale=)": "with those chosen under “Units”",
    "give --step, or start": "start a new index",
    "see --units": "see “Units”",
    "(--units)": "(“Units”)",
    "Name fewer, or give --where": "Filter the table",
    "mirror=('x', 250.0) or --mirror ": "",
    "mirror=('y', 250.0) or --mirror ": "",
    "mirror=('z', 250.0) or --mirror ": "",
    "Give it to `add`": "Drop it on the Add tab",
    " `arbordex list` shows the names.": "",
    "`arbordex train` makes one": "marks on pieces make one",
}


def for_the_page(text: str) -> str:
    text = _ARGUMENT.sub(lambda found: _CONTROLS[found[1]], text)
    text = _SCALE.sub(lambda found: f"choose {_UNITS[found[1]]} under “Units”", text)
    for phrase, ours in _PHRASES.items():
        text = text.replace(phrase, ours)
    return text
