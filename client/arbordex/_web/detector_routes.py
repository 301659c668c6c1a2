"""Routes that teach detectors, and that label cells with them."""

from collections import Counter
from dataclasses import asdict

from arbordex._web.recipes import query_of, recipes
from arbordex._web.state import AppState, Fields
from arbordex_morph.model.neuron import parents_first


class Detecting:
    def __init__(self, state: AppState) -> None:
        self._state = state
        self._db = state.db

    def train(self, fields: Fields) -> Fields:
        """`examples` is "types", or has a neuron or upload, a node and a label for each site.

        A detector of that name keeps the examples that it has.
        """
        name = str(fields["name"]).strip()
        examples = fields["examples"]
        if examples != "types":
            sites = examples
            examples = {}
            for which, node, label in sites:
                if which.get("upload") or which["neuron"] in self._db:
                    examples.setdefault(label, []).append((self._state.query(which), int(node)))
        extend = name in self._db.info().detectors
        return asdict(self._db.train_detector(name, examples, extend=extend))

    def detect(self, fields: Fields) -> Fields:
        """`rows` has the number of each node's label, in the order of the packed neuron."""
        state = self._state
        name = fields["detector"]
        detection = self._db.detect(name, state.query(fields))
        numbers = {label: number for number, label in enumerate(detection.cable)}
        labels = detection.labels[parents_first(state.neuron(fields).parent)]
        copy_texts = recipes(state, "detect", [name, query_of(state, fields)], {})
        return copy_texts | {
            "cable": [*detection.cable.items()],
            "rows": [numbers.get(label, -1) for label in labels],
            "warnings": detection.warnings,
        }

    def cable(self, fields: Fields) -> Fields:
        """Return each neuron's cable by label, as cells to be written."""
        name = fields["detector"]
        cells = []
        warnings = Counter[str]()
        for neuron, detection in self._db.batch_detect(name):
            cells += [(neuron, f"{name}: {e} µm", f"{um:.1f}") for e, um in detection.cable.items()]
            warnings.update(detection.warnings)
        return {
            "cells": cells,
            "warnings": [f"{n:,} cell(s): {text}" for text, n in warnings.items()],
        }
