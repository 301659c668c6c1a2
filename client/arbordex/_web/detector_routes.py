"""Routes that teach detectors, and that label cells with them."""

from collections import Counter, defaultdict
from dataclasses import asdict

from arbordex._web.recipes import query_of, recipes
from arbordex._web.state import AppState, Fields
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import parents_first

_LISTED_EXAMPLES = 500  # Only a detector from types has more.


class Detecting:
    def __init__(self, state: AppState) -> None:
        self._state = state
        self._db = state.db

    def _labels(self, name: str) -> dict[tuple[str, int], str]:
        rows = self._db.detector_examples(name)
        return {(row["neuron"], row["node"]): row["label"] for row in rows}

    def lesson(self, fields: Fields) -> Fields:
        """Return a detector's labels, its next questions and its latest examples."""
        examples = self._db.detector_examples(fields["name"])
        hits = self._db.suggest_examples(fields["name"])
        return {
            "labels": sorted({row["label"] for row in examples}),
            "questions": [
                {"neuron": hit.neuron, "node": str(hit.node), "label": hit.label} for hit in hits
            ],
            "examples": [
                row | {"node": str(row["node"])} for row in examples[::-1][:_LISTED_EXAMPLES]
            ],
            "exampleCount": len(examples),
            "warnings": hits.warnings,
        }

    def train(self, fields: Fields) -> Fields:
        """`examples` is "types", or has a neuron or upload, a node and a label for each site.

        A detector of that name keeps the examples that it has.
        """
        name = str(fields["name"]).strip()
        is_new = name not in self._db.info().detectors
        before = {} if is_new else self._labels(name)
        examples = fields["examples"]
        if examples != "types":
            examples = defaultdict(list)
            for which, node, label in fields["examples"]:
                is_example = (which.get("neuron"), int(node)) in before
                if is_example or which.get("upload") or which["neuron"] in self._db:
                    examples[label].append((self._state.query(which), int(node)))
        report = self._db.train_detector(name, examples, extend=not is_new)
        after = self._labels(name)
        changes = [
            (neuron, str(node), before.get((neuron, node), ""), after.get((neuron, node), ""))
            for neuron, node in before.keys() | after.keys()
            if before.get((neuron, node)) != after.get((neuron, node))
        ]
        return asdict(report) | {"undoing": {"isNew": is_new, "changes": changes}}

    def untrain(self, fields: Fields) -> Fields:
        """Undo some `changes` of labels, but none that has been changed again since."""
        name = fields["name"]
        now = self._labels(name)
        examples = defaultdict(list)
        for neuron, node, old, new in fields["changes"]:
            if now.get((neuron, int(node)), "") == new:
                examples[old].append((neuron, int(node)))
        if fields["isNew"] and len(examples[""]) == len(now):
            self._db.remove_detector(name)
        else:
            self._db.train_detector(name, examples, extend=True)
        return {}

    def remove_detector(self, fields: Fields) -> Fields:
        self._db.remove_detector(fields["name"])
        return {}

    def detect(self, fields: Fields) -> Fields:
        """`rows` has the number of each node's label, in the order of the packed neuron."""
        state = self._state
        name = fields["detector"]
        try:
            detection = self._db.detect(name, state.query(fields))
        except InvalidArgumentError:
            if len(set(self._labels(name).values())) > 1:
                raise
            return {"found": None}  # Its questions will find a second label.
        numbers = {label: number for number, label in enumerate(detection.cable)}
        labels = detection.labels[parents_first(state.neuron(fields).parent)]
        colouring = {
            "cable": [*detection.cable.items()],
            "rows": [numbers.get(label, -1) for label in labels],
            "warnings": detection.warnings,
        }
        return {"found": colouring | recipes(state, "detect", [name, query_of(state, fields)], {})}

    def cable(self, fields: Fields) -> Fields:
        """Return each neuron's cable by label, as cells to be written."""
        name = fields["detector"]
        cells = []
        warnings = Counter[str]()
        for neuron, detection in self._db.batch_detect(name):
            for label, length in detection.cable.items():
                cells.append((neuron, f"{name}: {label} µm", f"{length:.1f}"))
            warnings.update(detection.warnings)
        return {
            "cells": cells,
            "warnings": [f"{n:,} cell(s): {text}" for text, n in warnings.items()],
        }
