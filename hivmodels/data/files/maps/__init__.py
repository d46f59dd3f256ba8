"""The files in which maps are published. Each reader is handed bytes, so none can open another file or an address."""
