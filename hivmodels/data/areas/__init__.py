"""Areas: their boundaries, their neighbours and the wider areas that they make up. `reader.py` is the way in."""
