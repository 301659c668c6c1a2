"""Search for pieces. `shape_search` leads through `region`, `planning` and `piece_step`."""
