"""Trees for the terminal and as SVG, and, with the extra `plot`, charts of surprisal and of span marginals."""

from semiparse.pictures.plots import plot_marginals, plot_surprisal
from semiparse.pictures.svg import draw_svg
from semiparse.pictures.text import draw_text

__all__ = ["draw_svg", "draw_text", "plot_marginals", "plot_surprisal"]
