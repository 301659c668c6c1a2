"""Routes that read tracings which are not added: a query, or other tracings of its image."""

import arbordex
from arbordex._neurons import checked_scale
from arbordex._web.dropped import unpacked
from arbordex._web.state import AppState, Fields, File, tracing_id
from arbordex_morph.formats.sources import Sources, read_neuron
from arbordex_morph.model.neuron import axis_scales, in_file_units, scale_neuron


class Files:
    def __init__(self, state: AppState) -> None:
        self._state = state

    def _keep(self, neuron: arbordex.Neuron, name: str, repair: bool) -> str:
        is_given = not neuron.scale_is_declared and neuron.scale != (1, 1, 1)
        scale = neuron.scale[0] if len(set(neuron.scale)) == 1 else neuron.scale
        return self._state.keep(neuron, File(name, scale if is_given else None, repair))

    def upload(self, fields: Fields) -> Fields:
        units = checked_scale(fields.get("units"))
        repair = bool(fields.get("repair"))
        with unpacked(fields["files"][:1]) as dropped:
            (path,) = dropped.given
            neuron = read_neuron(path, None, repair, units)
        key = self._keep(neuron, dropped.label(str(path)), repair)
        return {"upload": key, "warnings": neuron.warnings}

    def others(self, fields: Fields) -> Fields:
        """Leave out the query itself, and any that is among the `others` already."""
        units = checked_scale(fields.get("units"))
        repair = bool(fields.get("repair"))
        query_id = tracing_id(self._state.neuron(fields))
        keys = []
        notes = []
        known = {key.partition("-")[0] for key in fields["others"] if self._state.holds(key)}
        with unpacked(fields["files"]) as dropped:
            stream = Sources(dropped.given, repair=repair, assumed=units)
            for source in stream:
                try:
                    neuron = source.neuron(None, repair)
                except arbordex.ArbordexError as error:
                    notes.append(str(error))
                    continue
                if (content := tracing_id(neuron)) == query_id or content in known:
                    what = (
                        "the tracing itself" if content == query_id else "among the others already"
                    )
                    notes.append(f"{source.label} is {what}, and was left out.")
                    continue
                known.add(content)
                keys.append(self._keep(neuron, dropped.label(source.label), repair))
        names = [self._state.uploaded(key)[1].name for key in keys]
        warnings = list(map(dropped.label, notes + stream.notes()))
        return {"uploads": keys, "names": names, "warnings": warnings}

    def rescale(self, fields: Fields) -> Fields:
        """Return the keys of some `uploads` in other `units`. Declared units stay."""
        units = checked_scale(fields.get("units"))

        def in_those_units(key: str) -> str:
            if not self._state.holds(key):
                return key
            neuron, file = self._state.uploaded(key)
            if neuron.scale_is_declared or neuron.scale == axis_scales(units or 1.0):
                return key
            return self._keep(
                scale_neuron(in_file_units(neuron), units or 1.0), file.name, file.repair
            )

        return {"uploads": list(map(in_those_units, fields["uploads"]))}
