"""Pictures. Figures are made without pyplot, so no window opens and no state is kept."""

from .figures import png_bytes, save
from .maps import plot_voronoi
from .page import plot_page
from .pictures import plot_body, plot_domain, plot_fields, plot_mesh, plot_peaks, plot_rates, plot_values

__all__ = [
    "plot_body",
    "plot_domain",
    "plot_fields",
    "plot_mesh",
    "plot_page",
    "plot_peaks",
    "plot_rates",
    "plot_values",
    "plot_voronoi",
    "png_bytes",
    "save",
]
