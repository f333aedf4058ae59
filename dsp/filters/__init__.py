"""Filters that need no clean reference and no knowledge of the noise."""

from leadwire.dsp.filters.average import moving_average, optimal_average, optimal_width
from leadwire.dsp.filters.blind import Denoised, choose_filter, denoise, filtered_view
from leadwire.dsp.filters.choice import FilterChoice

__all__ = [
    "Denoised",
    "FilterChoice",
    "choose_filter",
    "denoise",
    "filtered_view",
    "moving_average",
    "optimal_average",
    "optimal_width",
]
