"""All that keeps the keys, streams and stored runs of earlier releases valid."""
