"""A panel as a small SVG. It holds none of a user's text."""

import numpy as np

from arbordex._plots.drawing import Layer, Panel, round_length

_SIDE = 500


def svg_of(panel: Panel, half_width: float, *, scale_bar: bool = True) -> str:
    per_micrometre = _SIDE / (2 * half_width)
    parts = [_layer(layer, per_micrometre) for layer in panel.layers]
    if scale_bar:
        length = round_length(half_width)
        bar = f"M16 {_SIDE - 16}h{length * per_micrometre:.0f}v-5H16z"
        font = 'font-size="48" font-family="sans-serif"'
        text = f'<text x="16" y="{_SIDE - 32}" {font}>{length:g} µm</text>'
        parts.append(f'<g fill="#1c2430"><path d="{bar}"/>{text}</g>')
    frame = f'viewBox="0 0 {_SIDE} {_SIDE}" fill="none" stroke-linecap="round"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>{"".join(parts)}</svg>'


def _layer(layer: Layer, per_micrometre: float) -> str:
    def pixels(points: np.ndarray) -> np.ndarray:
        return np.asarray(np.rint(points * [per_micrometre, -per_micrometre] + _SIDE / 2), int)

    # Lines that share their pixels are drawn once, so a huge neuron makes a small picture.
    lines = pixels(layer.segments).reshape(-1, 4)
    lines = np.unique(lines[(lines[:, :2] != lines[:, 2:]).any(axis=1)], axis=0)
    path = "".join(f"M{a} {b}L{c} {d}" for a, b, c, d in lines.tolist())
    dots = "".join(
        f'<circle cx="{x}" cy="{y}" r="7" fill="{layer.colour}"/>' for x, y in pixels(layer.dots)
    )
    return f'<path d="{path}" stroke="{layer.colour}" stroke-width="{6 * layer.width:g}"/>{dots}'
