"""What ECG carts and Holter recorders write. These formats are read, and never written."""
