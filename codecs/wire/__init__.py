"""What travels between edge and receiver. docs/protocol.md is its specification."""
