"""What would make a figure hard to read on paper."""

import itertools

from matplotlib.text import Text

SMALLEST_FONT = 6.5


def faults_in(figure):
    """Each text that is drawn too small, beyond the figure's edge, or over another text."""
    drawn, usual = {}, Text.draw

    def draw(text, renderer):
        usual(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn[text] = text.get_window_extent(renderer).padded(-0.5)

    Text.draw = draw
    try:
        figure.draw_without_rendering()
    finally:
        Text.draw = usual
    page = figure.bbox
    faults = [f"small: {text.get_text()}" for text in drawn if text.get_fontsize() < SMALLEST_FONT]
    faults += [
        f"clipped: {text.get_text()}"
        for text, box in drawn.items()
        if page.count_contains(box.padded(-0.01).corners()) < 4
    ]
    for (first, box), (second, other) in itertools.combinations(drawn.items(), 2):
        if box.overlaps(other):
            faults.append(f"covered: {first.get_text()} by {second.get_text()}")
    return faults
