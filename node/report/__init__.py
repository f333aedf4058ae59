"""What is said about a recording: as text, as JSON and as a PDF."""
