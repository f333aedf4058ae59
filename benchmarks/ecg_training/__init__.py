"""Training of the models in `dsp/ecg/weights`. Run it through `ecg_train.py`."""
