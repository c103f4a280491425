"""One reader or writer a file, over the decoding layer in `text.py`."""
