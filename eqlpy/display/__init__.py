"""R-style text, HTML, progress bars and plots. This layer takes numbers and computes no statistics."""

from eqlpy.display.coefficients import format_coefficients
from eqlpy.display.glm import glm_summary_text, glm_text
from eqlpy.display.notebook import html_page_fragment
from eqlpy.display.numbers import format_number
from eqlpy.display.panels import panel_grid, plot_half_normal, plot_needles, plot_qq, plot_residuals
from eqlpy.display.profile_plot import plot_profile
from eqlpy.display.progress_bar import progress
from eqlpy.display.surface_plot import plot_surface
from eqlpy.display.tables import format_named, format_quantile_summary, format_table

__all__ = [
    "format_coefficients",
    "format_named",
    "format_number",
    "format_quantile_summary",
    "format_table",
    "glm_summary_text",
    "glm_text",
    "html_page_fragment",
    "panel_grid",
    "plot_half_normal",
    "plot_needles",
    "plot_profile",
    "plot_qq",
    "plot_residuals",
    "plot_surface",
    "progress",
]
