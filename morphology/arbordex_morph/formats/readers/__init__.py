"""One module for each format of tracings. It lists what it reads in `FORMATS`.

Clients load every one of these, so each imports what is heavy only when it reads.
"""
