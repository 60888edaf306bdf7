"""The text formats of pulsar timing: par and tim files."""
