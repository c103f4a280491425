"""Files: `grammars/` and `corpora/`, over the decoding layer in `text.py`."""
