"""Pictures for the terminal and as SVG; and, with the extra `plot`, plots of surprisal and of span marginals."""

from semiparse.pictures.derivations import side_by_side
from semiparse.pictures.picture import Picture
from semiparse.pictures.plots import plot_marginals, plot_surprisal
from semiparse.pictures.svg import draw_svg
from semiparse.pictures.text import draw_text

__all__ = ["Picture", "draw_svg", "draw_text", "plot_marginals", "plot_surprisal", "side_by_side"]
